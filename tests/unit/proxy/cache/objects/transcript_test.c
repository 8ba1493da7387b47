#include "proxy/cache/objects/transcript.h"

#include <stdlib.h>

#include "tests/unit/base/check.h"

enum {
    SIZE = 3 * SLICE_SIZE + 1000,
    ROUNDS = 40
};

static struct slice_checksums known;
static char body[SIZE];
static unsigned seed = 12;

static size_t below(size_t limit)
{
    return (size_t)rand_r(&seed) % limit;
}

/* Whole slices as a hit gives them, or else pieces of any size as a fill does. */
static struct transcript transcribe(uint64_t version, size_t start, bool in_slices)
{
    struct transcript transcript = {0};
    while (start < SIZE) {
        size_t room = SLICE_SIZE - start % SLICE_SIZE;
        struct str bytes =
            str_take((struct str){body + start, SIZE - start}, in_slices ? room : 1 + below(room));
        transcript_add(&transcript, &known, version, start, bytes);
        start += bytes.len;
    }
    return transcript;
}

TEST(it_depends_on_every_byte_and_not_on_the_pieces)
{
    for (size_t i = 0; i < SIZE; i++)
        body[i] = (char)below(256);
    for (uint64_t version = 0; version < ROUNDS; version++) {
        size_t start = version % 2 ? below(SIZE) : 0;
        struct transcript first = transcribe(version, start, true);
        struct transcript again = transcribe(version, start, true);
        struct transcript in_pieces = transcribe(version, start, false);
        assert_true(transcript_equal(&first, &again) && transcript_equal(&first, &in_pieces));

        body[start + below(SIZE - start)] ^= 1;
        struct transcript changed = transcribe(version + 1, start, below(2));
        assert_false(transcript_equal(&first, &changed));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_depends_on_every_byte_and_not_on_the_pieces),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
