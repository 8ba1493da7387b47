/*
 * Takes the input as a config file, as a list of hosts, and line by line as --set values and URLs.
 * Whatever loads must be written as settings that load again and say the same.
 */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "proxy/config/config.h"
#include "proxy/config/report.h"
#include "proxy/config/text.h"

#define INPUT_FILE "input"
#define OUTPUT_FILE "output"

enum {
    LINES_TRIED_MAX = 8
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static char folder[] = "/tmp/wisecache-fuzz-XXXXXX";
static char input_path[sizeof folder + sizeof INPUT_FILE];
static char output_path[sizeof folder + sizeof OUTPUT_FILE];

static void require(bool condition, const char *what, struct str evidence)
{
    if (condition)
        return;
    fprintf(stderr, "%s:\n%.*s\n", what, STR_ARGS(evidence));
    abort();
}

static void remove_folder(void)
{
    unlink(input_path);
    unlink(output_path);
    rmdir(folder);
}

static void create_folder(void)
{
    require(mkdtemp(folder) != NULL, "cannot create", str_of(folder));
    snprintf(input_path, sizeof input_path, "%s/" INPUT_FILE, folder);
    snprintf(output_path, sizeof output_path, "%s/" OUTPUT_FILE, folder);
    atexit(remove_folder);
}

static void save(const char *path, struct str text)
{
    unlink(path);
    FILE *file = fopen(path, "w");
    require(file && fwrite(text.ptr, 1, text.len, file) == text.len && fclose(file) == 0,
            "cannot write", str_of(path));
}

static bool mentions(struct str line, struct str word)
{
    for (; line.len >= word.len; line = str_skip(line, 1)) {
        if (str_equal_nocase(str_take(line, word.len), word))
            return true;
    }
    return false;
}

static bool reads_a_file(struct str line)
{
    return mentions(line, STR("include")) || mentions(line, STR("host_file"));
}

/* Without a slash, a config file can name no file outside its own folder. */
static bool stays_in_its_folder(struct str text)
{
    for (struct str line; text_next_line(&text, &line);) {
        if (reads_a_file(line) && str_contains(line, '/'))
            return false;
    }
    return true;
}

static void check_errors(struct str errors)
{
    require(str_ends_with(errors, STR("\n")), "a refusal must be explained", errors);
    size_t count = 0;
    for (struct str rest = errors; rest.len > 0; count++)
        require(!text_has_control(str_cut(&rest, '\n')), "an error must be plain text", errors);
    require(count <= REPORT_ERRORS_MAX + 1, "errors must be limited", errors);
}

static void check_round_trip(const struct config *config)
{
    struct buf first = {0};
    struct buf second = {0};
    config_write(&first, config);
    save(output_path, buf_str(&first));
    struct config *again = config_load(output_path, NULL, 0, &second);
    require(again != NULL, "the effective settings must load", buf_str(&second));
    config_write(&second, again);
    require(str_equal(buf_str(&first), buf_str(&second)), "they must not change", buf_str(&first));
    unlink(output_path);
    config_free(again);
    buf_free(&first);
    buf_free(&second);
}

/* The seeds have URLs in their comments. */
static void check_keys(const struct config *config, struct str text)
{
    struct buf key = {0};
    for (struct str word; text_next_word(&text, " \r\n", &word);) {
        struct url url;
        if (url_parse(&url, word))
            continue;
        buf_clear(&key);
        struct ruling ruling = rules_apply(config->rules, &url, &key);
        struct str rest = buf_str(&key);
        require(!text_has_control(rest), "a key must be plain text", rest);
        require(str_starts_with(rest, ruling.shared_key ? STR("mirror://") : STR("http")),
                "shared and ordinary keys must differ", rest);
        struct str path = str_cut(&rest, '?');
        require(!ruling.shared_key || !mentions(path, STR("/../")), "a prefix must hold", word);
        require(!rules_deny_host(config->rules, url.host) || ruling.action == RULE_DENY,
                "a denied host must be denied for every path", word);
    }
    buf_free(&key);
}

/* Returns NULL if it is refused. */
static struct config *load(const char *path, const char *const *overrides, size_t count)
{
    struct buf errors = {0};
    struct config *config = config_load(path, overrides, count, &errors);
    if (!config)
        check_errors(buf_str(&errors));
    buf_free(&errors);
    return config;
}

static void try_as_file(struct str text)
{
    struct config *config = load(input_path, NULL, 0);
    if (config) {
        check_round_trip(config);
        check_keys(config, text);
    }
    config_free(config);
}

static void try_as_host_list(void)
{
    char setting[sizeof "rule.a.host_file=" + sizeof input_path];
    snprintf(setting, sizeof setting, "rule.a.host_file=%s", input_path);
    config_free(load(NULL, (const char *[]){setting}, 1));
}

static void try_as_overrides(struct str text)
{
    char *lines[LINES_TRIED_MAX];
    size_t count = 0;
    for (struct str line; count < LINES_TRIED_MAX && text_next_line(&text, &line);) {
        lines[count] = reads_a_file(line) ? NULL : strndup(line.ptr, line.len);
        count += lines[count] != NULL;
    }
    config_free(load(NULL, (const char *const *)lines, count));
    while (count > 0)
        free(lines[--count]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!input_path[0])
        create_folder();
    struct str input = {size ? (const char *)data : "", size};
    struct buf text = {0};
    buf_add(&text, input);
    text_decode(&text);
    save(input_path, input);
    if (stays_in_its_folder(buf_str(&text)))
        try_as_file(buf_str(&text));
    try_as_host_list();
    try_as_overrides(input);
    buf_free(&text);
    return 0;
}
