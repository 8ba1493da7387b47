/* wisecache client-config: a recipe, filled in from the settings. */
#include <stdio.h>
#include <unistd.h>

#include "proxy/cli/command.h"
#include "proxy/cli/recipes.h"
#include "proxy/client/mirror/link.h"
#include "proxy/client/mirror/target.h"
#include "proxy/config/report.h"
#include "proxy/http/syntax.h"

enum {
    AUTHORITY_MAX = URL_HOST_MAX + sizeof "[]:65535"
};

struct blanks {
    char proxy[AUTHORITY_MAX];
    struct url registry;
};

/* Prefers an address that other machines can reach. */
static void name_port(char text[AUTHORITY_MAX], const char *given,
                      const struct address_list *listen)
{
    const struct address *best = listen->items;
    for (size_t i = 1; i < listen->count && address_is_loopback(best); i++)
        best = address_is_loopback(&listen->items[i]) ? best : &listen->items[i];
    char host[URL_HOST_MAX + 1] = "";
    if (given)
        snprintf(text, AUTHORITY_MAX, "%s", given);
    else if (address_is_unspecified(best) && gethostname(host, sizeof host - 1) == 0)
        snprintf(text, AUTHORITY_MAX, "%s:%u", host, address_port(best));
    else
        address_format(best, text);
}

static void write_blank(struct buf *out, struct str name, const struct blanks *blanks)
{
    const struct url *registry = &blanks->registry;
    const char *colon = strrchr(blanks->proxy, ':');
    struct str images =
        str_equal(registry->authority, STR(HUB_HOST)) ? STR(HUB_NAME) : registry->authority;
    if (str_equal(name, STR("proxy"))) {
        buf_add(out, str_of(blanks->proxy));
    } else if (str_equal(name, STR("proxy_host"))) {
        buf_add(out, (struct str){blanks->proxy, (size_t)(colon - blanks->proxy)});
    } else if (str_equal(name, STR("proxy_port"))) {
        buf_add(out, str_of(colon + 1));
    } else if (str_equal(name, STR("mirror"))) {
        buf_printf(out, "http://%s" MIRROR_PATH "%.*s%.*s", blanks->proxy,
                   STR_ARGS(registry->authority), STR_ARGS(registry->path));
    } else if (str_equal(name, STR("prefix")) && str_contains(images, ':')) {
        struct str host = str_cut(&images, ':');
        buf_printf(out, "%.*s" PORT_MARK "%.*s", STR_ARGS(host), STR_ARGS(images));
    } else {
        buf_add(out, images);
    }
}

static json_t *fill_in(const char *template, const struct blanks *blanks)
{
    if (!template)
        return json_null();
    struct buf text = {0};
    for (struct str rest = str_of(template); rest.len > 0;) {
        buf_add(&text, str_cut(&rest, '@'));
        if (rest.len > 0)
            write_blank(&text, str_cut(&rest, '@'), blanks);
    }
    json_t *filled = json_string(buf_terminated(&text));
    buf_free(&text);
    return filled;
}

static json_t *with_step(json_t *steps, const struct recipe_step *step, const struct blanks *blanks)
{
    return json_with_item(steps, json_pack("{s:o, s:o}", "file", fill_in(step->file, blanks),
                                           "text", fill_in(step->text, blanks)));
}

/* `hosts` is NULL if only the blanks' registry is wanted. */
static json_t *describe_way(const struct recipe_step *step, const struct blanks *blanks,
                            const struct domains *hosts)
{
    json_t *steps = json_array();
    for (; step->text; step++) {
        struct blanks each = *blanks;
        struct domain host;
        if (!step->is_for_each_host || !hosts)
            steps = with_step(steps, step, blanks);
        for (size_t cursor = 0; step->is_for_each_host && domains_next(hosts, &cursor, &host);) {
            each.registry.authority = (struct str){host.name, host.len};
            steps = host.scope & DOMAIN_ITSELF ? with_step(steps, step, &each) : steps;
        }
    }
    return steps;
}

static void write_way(struct buf *out, const char *title, const json_t *way)
{
    buf_printf(out, "%s### %s\n", out->len > 0 ? "\n" : "", title);
    if (json_is_string(json_at(way, "lacks")))
        buf_printf(out, "# This way needs %s.\n", json_text_at(way, "lacks"));
    const json_t *steps = json_at(way, "steps");
    for (size_t i = 0; i < json_array_size(steps); i++) {
        const json_t *step = json_array_get(steps, i);
        if (json_is_string(json_at(step, "file")))
            buf_printf(out, "\n# Add to %s:\n", json_text_at(step, "file"));
        else
            buf_add(out, STR("\n# Run:\n"));
        buf_add(out, str_of(json_text_at(step, "text")));
    }
}

static void describe(struct buf *out, const json_t *result)
{
    write_way(out, "Either without a CA", json_at(result, "mirror"));
    write_way(out, "Or with the proxy's CA", json_at(result, "ca"));
}

static json_t *way_of(json_t *steps, const char *lacks)
{
    return json_pack("{s:o, s:s?}", "steps", steps, "lacks", lacks);
}

static json_t *describe_mirror_way(const struct config *config, const struct recipe *recipe,
                                   struct blanks *blanks, bool is_url_given)
{
    char lacks[96];
    snprintf(lacks, sizeof lacks, "a rule with registry = %s that names a host",
             registry_names[recipe->registry]);
    if (config->proxy.listen.count == 0)
        return way_of(json_array(), "proxy.listen");
    if (recipe->registry && blanks->registry.authority.len == 0)
        return way_of(json_array(), lacks);
    name_port(blanks->proxy, config->proxy.pac_address, &config->proxy.listen);
    const struct domains *hosts = rules_registry_hosts(config->rules, recipe->registry);
    return way_of(describe_way(recipe->mirror, blanks, is_url_given ? NULL : hosts), NULL);
}

static json_t *describe_ca_way(const struct config *config, const struct recipe *recipe,
                               struct blanks *blanks)
{
    struct str host = blanks->registry.host;
    if (config->https.listen.count == 0)
        return way_of(json_array(), "https.listen");
    name_port(blanks->proxy, config->https.address, &config->https.listen);
    bool is_tunnelled = host.len > 0 && !rules_decrypt_host(config->rules, host);
    return way_of(describe_way(recipe->ca, blanks, NULL),
                  is_tunnelled ? "decrypt = yes in the registry's rule" : NULL);
}

/* It is pasted into shells, TOML and XML as it is. */
static bool is_plain_path(struct str path)
{
    for (size_t i = 0; i < path.len; i++) {
        char c = ascii_lower(path.ptr[i]);
        if ((c < 'a' || c > 'z') && !syntax_is_digit(c) && !strchr("/-._~%+@:=", c))
            return false;
    }
    return true;
}

static const char *read_url(struct url *url, const char *text, const struct config *config)
{
    const char *fault = url_parse(url, str_of(text));
    if (fault || url->scheme != SCHEME_HTTPS || url->has_userinfo || !is_plain_path(url->path))
        return "is not a plain https:// URL, without a login or a query";
    return rules_registry_of_host(config->rules, url->host) ? NULL
                                                            : "is under no rule with a registry";
}

static enum exit_code print_recipe(const struct invocation *invocation, const struct recipe *recipe)
{
    const struct config *config = invocation->config;
    const char *url = invocation->argument_count > 1 ? invocation->arguments[1] : NULL;
    struct blanks blanks = {0};
    struct domain first;
    if (url) {
        const char *fault = read_url(&blanks.registry, url, config);
        if (fault)
            return command_fail(invocation, EXIT_USAGE, "\"%s\" %s.", url, fault);
    } else if (domains_first_name(rules_registry_hosts(config->rules, recipe->registry), &first)) {
        blanks.registry.host = blanks.registry.authority = (struct str){first.name, first.len};
    }
    if (blanks.registry.path.len == 0)
        blanks.registry.path = str_of(recipe->usual_path);
    json_t *mirror = describe_mirror_way(config, recipe, &blanks, url != NULL);
    json_t *ca = describe_ca_way(config, recipe, &blanks);
    return command_print(invocation, json_pack("{s:o, s:o}", "mirror", mirror, "ca", ca), describe);
}

enum exit_code command_client_config(const struct invocation *invocation)
{
    struct nearest nearest = {.word = str_of(invocation->arguments[0])};
    if (invocation->argument_count > 2)
        return command_fail(invocation, EXIT_USAGE, "client-config takes one client and one URL.");
    for (const struct recipe *recipe = recipes; recipe < recipes + recipe_count; recipe++) {
        if (str_equal_nocase(nearest.word, str_of(recipe->client)))
            return print_recipe(invocation, recipe);
        nearest_consider(&nearest, recipe->client);
    }
    return command_fail(invocation, EXIT_USAGE,
                        "\"%s\" is not a known client; the nearest is \"%s\". See wisecache "
                        "client-config --help.",
                        invocation->arguments[0], nearest.best);
}
