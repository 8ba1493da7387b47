/* The settings of the block cache and the parity groups. */
#include "proxy/config/config.h"
#include "proxy/config/quantity.h"
#include "proxy/config/text.h"
#include "proxy/config/types.h"
#include "storage/raid/block.h"

static const char *const model_names[] = {
    [STORE_BLOCKS_OFF] = "off",
    [STORE_BLOCKS_BASELINE] = "baseline",
    [STORE_BLOCKS_MODEL1] = "model1",
    [STORE_BLOCKS_MODEL2] = "model2",
    NULL,
};

static bool read_model(const struct value *value)
{
    unsigned index = STORE_BLOCKS_OFF;
    if (!text_is_among(value->text, OFF_WORDS) && !value_choose(value, model_names, &index))
        return false;
    *(enum store_block_cache *)value->member = (enum store_block_cache)index;
    return true;
}

static void write_model(struct buf *out, const void *member)
{
    buf_add(out, str_of(model_names[*(const enum store_block_cache *)member]));
}

const struct type type_block_cache = {
    .name = "`off`, `baseline`, `model1` or `model2`", .read = read_model, .write = write_model};

static const char *const staging_names[] = {
    [STORE_STAGE_OFF] = "off",
    [STORE_STAGE_SLOW] = "slow",
    [STORE_STAGE_ALWAYS] = "always",
    NULL,
};

static bool read_staging(const struct value *value)
{
    unsigned index = STORE_STAGE_OFF;
    if (!text_is_among(value->text, OFF_WORDS) && !value_choose(value, staging_names, &index))
        return false;
    *(enum store_staging *)value->member = (enum store_staging)index;
    return true;
}

static void write_staging(struct buf *out, const void *member)
{
    buf_add(out, str_of(staging_names[*(const enum store_staging *)member]));
}

const struct type type_staging = {
    .name = "`off`, `slow` or `always`", .read = read_staging, .write = write_staging};

static const char *const parity_names[] = {
    [STORE_PARITY_OFF] = "off",
    [STORE_PARITY_SEPARATE] = "separate",
    [STORE_PARITY_ADAPTIVE] = "adaptive",
    NULL,
};

static bool read_parity(const struct value *value)
{
    unsigned index = STORE_PARITY_OFF;
    if (!text_is_among(value->text, OFF_WORDS) && !value_choose(value, parity_names, &index))
        return false;
    *(enum store_parity_groups *)value->member = (enum store_parity_groups)index;
    return true;
}

static void write_parity(struct buf *out, const void *member)
{
    buf_add(out, str_of(parity_names[*(const enum store_parity_groups *)member]));
}

const struct type type_parity_groups = {
    .name = "`off`, `separate` or `adaptive`", .read = read_parity, .write = write_parity};

static bool read_line_size(const struct value *value)
{
    if (!type_size.read(value))
        return false;
    bool is_whole = *(uint64_t *)value->member % BLOCK_BYTES == 0;
    return value_check(value, is_whole ? NULL : "expected a multiple of 4K");
}

static void write_line_size(struct buf *out, const void *member)
{
    type_size.write(out, member);
}

const struct type type_line_size = {"size",          ONE_VALUE, read_line_size,
                                    write_line_size, NULL,      size_write};
