#include "base/clock.h"

int64_t clock_lease(void)
{
    return clock_ms(CLOCK_BOOTTIME);
}
