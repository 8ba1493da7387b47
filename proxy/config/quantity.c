#include "proxy/config/quantity.h"

#include "proxy/config/text.h"

enum {
    /* Below this, whoever leaves out the unit is more likely to mean megabytes than bytes. */
    BARE_SIZE_MIN = 65536,
    FRACTION_DIGITS_MAX = 6,
};

struct quantity_unit {
    uint64_t factor;       /* 0 ends a table */
    const char *spellings; /* the first is the one that is written */
};

static const struct quantity_unit size_units[] = {
    {1ULL << 40, "T tb tib terabyte terabytes"},
    {1ULL << 30, "G gb gib gigabyte gigabytes"},
    {1ULL << 20, "M mb mib megabyte megabytes"},
    {1ULL << 10, "K kb kib kilobyte kilobytes"},
    {1, "B byte bytes"},
    {0},
};

static const struct quantity_unit duration_units[] = {
    {365 * 86400000ULL, "y year years"},
    {86400000, "d day days"},
    {7 * 86400000ULL, "w week weeks"}, /* after days, so never written */
    {3600000, "h hr hrs hour hours"},
    {60000, "min m mins minute minutes"},
    {1000, "s sec secs second seconds"},
    {1, "ms msec millisecond milliseconds"},
    {0},
};

static uint64_t factor_of(const struct quantity_unit *units, struct str name)
{
    for (; units->factor; units++) {
        if (text_is_among(name, units->spellings))
            return units->factor;
    }
    return 0;
}

/* Takes the digits at the start, or else all that comes before the next digit. */
static struct str take_run(struct str *rest, bool of_digits)
{
    size_t length = 0;
    while (length < rest->len &&
           (rest->ptr[length] >= '0' && rest->ptr[length] <= '9') == of_digits)
        length++;
    struct str run = str_take(*rest, length);
    *rest = str_skip(*rest, length);
    return run;
}

/* Takes one number with its unit, and adds it to `total`. Too much counts as UINT64_MAX. */
static bool take_term(struct str *rest, const struct quantity_unit *units, uint64_t *total)
{
    struct str whole = take_run(rest, true);
    struct str fraction = {"", 0};
    if (str_starts_with(*rest, STR("."))) {
        *rest = str_skip(*rest, 1);
        fraction = str_take(take_run(rest, true), FRACTION_DIGITS_MAX);
    }
    uint64_t factor = factor_of(units, str_trim(take_run(rest, false)));
    if (factor == 0 || whole.len + fraction.len == 0)
        return false;

    uint64_t part = 0;
    uint64_t scale = 1;
    for (size_t i = 0; i < fraction.len; i++, scale *= 10)
        part = part * 10 + (uint64_t)(fraction.ptr[i] - '0');
    uint64_t amount = 0;
    if ((whole.len > 0 && !str_to_number(whole, &amount)) ||
        __builtin_mul_overflow(amount, factor, &amount) ||
        __builtin_add_overflow(amount, (part * factor + scale - 1) / scale, &amount) ||
        __builtin_add_overflow(*total, amount, total))
        *total = UINT64_MAX;
    return true;
}

const char *size_read(struct str text, uint64_t *bytes)
{
    *bytes = 0;
    if (str_to_number(text, bytes))
        return *bytes == 0 || *bytes >= BARE_SIZE_MIN ? NULL
                                                      : "the number needs a unit: B, K, M, G or T";
    if (!take_term(&text, size_units, bytes) || text.len > 0)
        return "expected a size, such as 64M, 512 KiB or 1.5G";
    return NULL;
}

const char *duration_read(struct str text, uint64_t *ms)
{
    *ms = 0;
    if (str_to_number(text, ms))
        return *ms == 0 ? NULL : "the number needs a unit: ms, s, min, h or d";
    do {
        if (!take_term(&text, duration_units, ms))
            return "expected a duration, such as 200ms, 30s, 5 min or 7d";
    } while (text.len > 0);
    return NULL;
}

static void write_in_largest_unit(struct buf *out, const struct quantity_unit *units,
                                  uint64_t amount)
{
    while (amount % units->factor != 0)
        units++;
    struct str spellings = str_of(units->spellings);
    buf_add_number(out, amount / units->factor);
    if (amount > 0)
        buf_add(out, str_cut(&spellings, ' '));
}

void size_write(struct buf *out, uint64_t bytes)
{
    write_in_largest_unit(out, size_units, bytes);
}

void duration_write(struct buf *out, uint64_t ms)
{
    write_in_largest_unit(out, duration_units, ms);
}
