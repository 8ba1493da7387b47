#include "proxy/admin/human.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/str.h"

struct human human_bytes(uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    double amount = (double)bytes;
    size_t unit = 0;
    for (; amount >= 1023.95; unit++) /* what would be shown as 1024.0 */
        amount /= 1024;
    struct human human;
    snprintf(human.text, sizeof human.text, "%.*f %s", unit == 0 ? 0 : 1, amount, units[unit]);
    return human;
}

struct human human_duration(uint64_t seconds)
{
    static const struct time_unit {
        uint64_t seconds;
        const char *name;
    } units[] = {{86400, "d"}, {3600, "h"}, {60, "min"}, {1, "s"}};
    const struct time_unit *unit = units;
    while (unit->seconds > 1 && seconds < unit->seconds)
        unit++;
    uint64_t rest = unit->seconds > 1 ? seconds % unit->seconds / unit[1].seconds : 0;
    struct human human;
    int length = snprintf(human.text, sizeof human.text, "%" PRIu64 " %s", seconds / unit->seconds,
                          unit->name);
    if (rest > 0)
        snprintf(human.text + length, sizeof human.text - (size_t)length, " %" PRIu64 " %s", rest,
                 unit[1].name);
    return human;
}

struct human human_percent(uint64_t part, uint64_t whole)
{
    unsigned tenths = 0;
    if (whole > 0)
        tenths = part >= whole ? 1000 : (unsigned)((double)part * 1000 / (double)whole);
    struct human human;
    snprintf(human.text, sizeof human.text, "%u.%u%%", tenths / 10, tenths % 10);
    return human;
}

const char *human_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
