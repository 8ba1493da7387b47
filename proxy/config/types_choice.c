/* Enums, whose values go by names. */
#include "proxy/config/config.h"
#include "proxy/config/text.h"
#include "proxy/config/types.h"
#include "proxy/rules/rule.h"

void write_choices(struct buf *out, const char *const *names, const char *quote)
{
    for (size_t i = 0; names[i]; i++) {
        const char *joint = i == 0 ? "" : names[i + 1] ? ", " : " or ";
        buf_printf(out, "%s%s%s%s", joint, quote, names[i], quote);
    }
}

static bool read_choice(const struct value *value)
{
    const char *const *names = value->setting->type->choices;
    for (unsigned i = 0; names[i]; i++) {
        if (text_is_among(value->text, strcmp(names[i], "off") == 0 ? OFF_WORDS : names[i])) {
            *(unsigned *)value->member = i;
            return true;
        }
    }
    struct buf choices = {0};
    write_choices(&choices, names, "");
    report_error(value->report, "\"%.*s\": expected %.*s", EXCERPT(value->text),
                 STR_ARGS(buf_str(&choices)));
    buf_free(&choices);
    return false;
}

/* The last name must be that of the highest value. */
#define NAMED(...) .read = read_choice, .choices = ((const char *const[]){__VA_ARGS__, NULL})

const struct type type_policy = {
    NAMED([POLICY_LRU] = "lru", [POLICY_RCT] = "rct", [POLICY_SWT] = "swt", [POLICY_SRT] = "srt")};

const struct type type_block_cache = {
    NAMED([STORE_BLOCKS_OFF] = "off", [STORE_BLOCKS_BASELINE] = "baseline",
          [STORE_BLOCKS_MODEL1] = "model1", [STORE_BLOCKS_MODEL2] = "model2")};

const struct type type_staging = {
    NAMED([STORE_STAGE_OFF] = "off", [STORE_STAGE_SLOW] = "slow", [STORE_STAGE_ALWAYS] = "always")};

const struct type type_parity_groups = {
    NAMED([STORE_PARITY_OFF] = "off", [STORE_PARITY_SEPARATE] = "separate",
          [STORE_PARITY_ADAPTIVE] = "adaptive")};

const struct type type_log_format = {NAMED([LOG_SQUID] = "squid", [LOG_JSON] = "json")};

const struct type type_forwarded_for = {
    NAMED([FORWARDED_FOR_KEEP] = "keep", [FORWARDED_FOR_ADD] = "add",
          [FORWARDED_FOR_REPLACE] = "replace", [FORWARDED_FOR_REMOVE] = "remove")};

const struct type type_copies = {
    NAMED([COPIES_REPLICATED] = "replicated", [COPIES_SINGLE] = "single")};

const struct type type_action = {
    NAMED([RULE_CACHE] = "cache", [RULE_BYPASS] = "bypass", [RULE_DENY] = "deny")};

const struct type type_registry = {.read = read_choice, .choices = registry_names};
