/* Cuts each axis into cells, and finds those of each ACL. */
#include "proxy/tools/import_squid/import.h"

_Static_assert(SET_SIZE >= 2 * IMPORT_INTERVALS_MAX + 16, "each range may start two cells");

static const struct interval loopback[] = {
    {1, 1},
    {IPV4_FIRST + (127U << 24), IPV4_FIRST + (128U << 24) - 1},
};

bool axes_number_name(struct import *import, enum request_axis axis, struct str name, point *number)
{
    struct buf *names = &import->names[axis];
    *number = OTHER_NAMES + 1;
    for (struct str rest = buf_str(names); rest.len > 0; ++*number) {
        if ((axis == AXIS_METHOD ? str_equal_nocase : str_equal)(str_cut(&rest, '\n'), name))
            return true;
    }
    if (names->len + name.len >= NAMES_BYTES_MAX || import->interval_count == IMPORT_INTERVALS_MAX)
        return false;
    buf_printf(names, "%.*s\n", STR_ARGS(name));
    import->is_out_of_memory |= names->failed;
    import->axes[axis].whole.last = *number;
    return true;
}

void axes_cut(struct import *import)
{
    struct cells *axes = import->axes;
    axes[AXIS_SOURCE].whole = (struct interval){0, POINT_MAX};
    axes[AXIS_PORT].whole = (struct interval){1, UINT16_MAX};
    axes[AXIS_TIME].whole = (struct interval){0, DAYS_PER_WEEK * MINUTES_PER_DAY - 1};
    cells_cut(&axes[AXIS_SOURCE], (struct interval){IPV4_FIRST, IPV4_LAST});
    for (size_t i = 0; i < COUNT_OF(loopback); i++)
        cells_cut(&axes[AXIS_SOURCE], loopback[i]);
    for (size_t i = 0; i < import->interval_count; i++)
        cells_cut(&axes[import->intervals[i].axis], import->intervals[i].interval);

    for (enum request_axis axis = 0; axis < AXES; axis++) {
        cells_sort(&axes[axis]);
        cells_choose(&axes[axis], axes[axis].whole, &import->everything.cells[axis]);
    }
    for (size_t i = 0; i < COUNT_OF(loopback); i++)
        cells_choose(&axes[AXIS_SOURCE], loopback[i], &import->loopback);
    for (size_t i = 0; i < import->interval_count; i++) {
        const struct acl_span *span = &import->intervals[i];
        cells_choose(&axes[span->axis], span->interval, &span->acl->cells);
    }
}
