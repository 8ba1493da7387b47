#include "proxy/cache/cache.h"
#include "proxy/cli/command.h"
#include "proxy/client/auth.h"
#include "proxy/tls/ca.h"
#include "proxy/tls/trust.h"

/* Adds one more value to a key, which may repeat. */
static json_t *with_value(json_t *settings, struct str section, struct str key, struct str value)
{
    struct buf name = {0};
    buf_printf(&name, "%.*s.%.*s", STR_ARGS(section), STR_ARGS(key));
    json_t *safe_name = name.failed ? NULL : json_text(buf_str(&name));
    const char *text = json_string_value(safe_name);

    json_t *values = json_incref(json_object_get(settings, text));
    values = json_with_item(values ? values : json_array(), json_text(value));
    settings = json_with(settings, text, values);
    json_decref(safe_name);
    buf_free(&name);
    return settings;
}

/* From the text that config_write makes, so that both forms always show the same. */
static json_t *settings_from_text(struct str rest)
{
    json_t *settings = json_object();
    struct str section = STR("");
    while (rest.len > 0) {
        struct str line = str_trim(str_cut(&rest, '\n'));
        if (str_starts_with(line, STR("["))) {
            line = str_skip(line, 1);
            section = str_cut(&line, ']');
        } else if (str_contains(line, '=') && !str_starts_with(line, STR("#"))) {
            struct str key = str_trim(str_cut(&line, '='));
            settings = with_value(settings, section, key, str_trim(line));
        }
    }
    return settings;
}

static void add_comments(struct buf *out, const struct buf *sentences)
{
    out->failed |= sentences->failed;
    if (sentences->len > 0)
        buf_add_char(out, '\n');
    for (struct str rest = buf_str(sentences); rest.len > 0;) {
        struct str sentence = str_cut(&rest, '\n');
        buf_printf(out, "# %.*s\n", STR_ARGS(sentence));
    }
}

static enum exit_code print_settings(const struct invocation *invocation,
                                     const struct buf *disk_changes, const struct buf *warnings)
{
    struct buf out = {0};
    config_write(&out, invocation->config);
    add_comments(&out, disk_changes);
    add_comments(&out, warnings);
    if (invocation->flags & OPTION_JSON && !out.failed) {
        json_t *result =
            json_pack("{s:o, s:o, s:o}", "settings", settings_from_text(buf_str(&out)),
                      "disk_changes", json_lines(disk_changes), "warnings", json_lines(warnings));
        buf_clear(&out);
        json_write(&out, result);
        json_decref(result);
    }
    return command_print_text(invocation, &out);
}

/* Adds errors if it returns false, and otherwise any warnings. */
static bool check_ca(const struct config *config, struct buf *lines)
{
    if (config->https.listen.count == 0) {
        struct domains *listed = NULL;
        if (!rules_list_decrypted(config->rules, &listed) && listed)
            buf_add(lines, STR("https.listen is off, so decrypt = yes has no effect.\n"));
        domains_free(listed);
        return true;
    }
    struct ca ca;
    bool is_fit = ca_open(&ca, config, lines) && ca_write_warnings(lines, &ca);
    ca_close(&ca);
    return is_fit;
}

enum exit_code command_check(const struct invocation *invocation)
{
    const char *auth_file = invocation->config->proxy.auth_file;
    struct buf errors = {0};
    if (!config_has_credentials(invocation->config, &errors))
        return command_fail_with_lines(invocation, &errors);
    if (auth_file) {
        struct auth *auth = auth_load(auth_file, &errors);
        if (!auth)
            return command_fail_with_lines(invocation, &errors);
        auth_free(auth);
    }
    struct trust *trust = trust_load(invocation->config, &errors);
    if (!trust)
        return command_fail_with_lines(invocation, &errors);
    trust_release(trust);

    struct buf warnings = {0}, disk_changes = {0};
    if (!check_ca(invocation->config, &warnings))
        return command_fail_with_lines(invocation, &warnings);
    buf_add(&warnings, buf_str(&invocation->config->warnings));
    char error[STORE_ERROR_MAX];
    enum exit_code code = cache_preview_disks(invocation->config, &disk_changes, error)
                              ? print_settings(invocation, &disk_changes, &warnings)
                              : command_fail(invocation, EXIT_FAILED, "%s", error);
    buf_free(&warnings);
    buf_free(&disk_changes);
    return code;
}
