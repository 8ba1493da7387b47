/* Members that are slow: going round them, hedging, giving up, and what is reported. */
#include "tests/unit/storage/check.h"

#include "storage/store/internal.h"

enum {
    RECORDS = 200,
    NEVER_MS = 3600 * 1000
};

struct asked {
    struct store_read read;
    struct sample_key space;
    atomic_bool is_answered;
    bool is_hit;
};

static void on_answer(struct store_read *read)
{
    struct asked *asked = CONTAINER_OF(read, struct asked, read);
    asked->is_hit = read->blob != NULL;
    blob_release(read->blob);
    asked->is_answered = true;
}

static void ask(struct rig *rig, struct asked *asked, unsigned key, bool may_give_up)
{
    *asked = (struct asked){.read = {.may_give_up = may_give_up, .done = on_answer}};
    asked->read.key = sample_key(key, &asked->space);
    assert_true(store_get(rig->store, &asked->read));
}

static void await_answer(struct rig *rig, const struct asked *asked)
{
    while (!asked->is_answered)
        rig_yield(rig);
}

static struct rig *rig_without_timeout(enum rig_kind kind, unsigned members)
{
    struct rig *rig = rig_filled(kind, members, 4 * MIB, RECORDS);
    rig->options.member_timeout_ms = NEVER_MS;
    assert_true(rig_reopen(rig));
    return rig;
}

static uint64_t reads_of_a_round(struct rig *rig, unsigned member)
{
    uint64_t before = rig_status(rig).members[member].reads;
    assert_all_hit(rig, 0, RECORDS);
    return rig_status(rig).members[member].reads - before;
}

TEST(hits_arrive_while_a_member_hangs)
{
    for (unsigned members = 2; members <= 4; members++) {
        struct rig *rig = rig_without_timeout(RIG_THREADED, members);
        rig_disk(rig, 1)->is_cold = rig_disk(rig, 1)->hangs = true;
        assert_all_hit(rig, 0, RECORDS);
        assert_true(rig_disk(rig, 1)->hanging > 0);
        assert_state(rig, STORE_HEALTHY);
        machine_unhang(&rig->machine);
        rig_free(rig);
    }
}

TEST(reads_go_round_a_late_member_for_a_while_and_one_hiccup_is_not_reported)
{
    struct rig *rig = rig_without_timeout(RIG_STEPPED, 4);
    rig_disk(rig, 1)->read_ms = 3000;
    assert_int_equal(reads_of_a_round(rig, 1), 1);
    rig_disk(rig, 1)->read_ms = 0;
    rig_pass_time(rig, 6000);
    assert_true(reads_of_a_round(rig, 1) > RECORDS / 8);
    assert_false(rig_status(rig).members[1].is_slow);
    assert_int_equal(rig->warnings_logged, 0);
    rig_free(rig);
}

TEST(an_evenly_loaded_array_does_not_multiply_its_reads)
{
    struct rig *rig = rig_without_timeout(RIG_STEPPED, 4);
    uint64_t start = rig_member_reads(rig);
    assert_all_hit(rig, 0, RECORDS);
    uint64_t usual = rig_member_reads(rig) - start;
    for (unsigned member = 0; member < 4; member++)
        rig_disk(rig, member)->read_ms = 120 + 20 * member;
    start = rig_member_reads(rig);
    for (unsigned i = 0; i < RECORDS; i++)
        assert_hit(rig, sample_small(i * 77 % RECORDS));
    assert_in_range(rig_member_reads(rig) - start, usual, usual + usual / 10);
    assert_int_equal(rig->warnings_logged, 0);
    rig_free(rig);
}

TEST(a_member_that_stays_slow_is_reported_once_until_it_recovers)
{
    struct rig *rig = rig_without_timeout(RIG_STEPPED, 4);
    rig_disk(rig, 2)->read_ms = 3000;
    for (unsigned round = 0; round < 10; round++) {
        assert_all_hit(rig, 0, RECORDS);
        rig_pass_time(rig, 6000);
    }
    rig_pass_time(rig, 60000);
    for (unsigned member = 0; member < 4; member++)
        assert_int_equal(rig_status(rig).members[member].is_slow, member == 2);
    assert_int_equal(rig->warnings_logged, 1);

    rig_disk(rig, 2)->read_ms = 0;
    assert_all_hit(rig, 0, RECORDS);
    rig_pass_time(rig, 1000);
    assert_false(rig_status(rig).members[2].is_slow);
    rig_free(rig);
}

TEST(if_all_hang_only_reads_that_may_give_up_do_and_the_records_stay)
{
    for (unsigned members = 1; members <= 4; members += 3) {
        struct rig *rig = rig_without_timeout(RIG_THREADED, members);
        for (unsigned member = 0; member < members; member++)
            rig_disk(rig, member)->is_cold = rig_disk(rig, member)->hangs = true;
        static struct asked patient, hasty;
        ask(rig, &patient, 0, false);
        for (unsigned key = 1; key == 1 || !store_is_stalled(rig->store); key += 13) {
            ask(rig, &hasty, key % RECORDS, true);
            await_answer(rig, &hasty);
            assert_true(hasty.read.has_given_up && !hasty.is_hit);
        }
        ask(rig, &hasty, 2, true);
        assert_true(hasty.is_answered && hasty.read.has_given_up);
        assert_false(patient.is_answered);

        machine_unhang(&rig->machine);
        await_answer(rig, &patient);
        assert_true(patient.is_hit);
        assert_all_hit(rig, 0, RECORDS);
        rig_free(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(hits_arrive_while_a_member_hangs),
        cmocka_unit_test(reads_go_round_a_late_member_for_a_while_and_one_hiccup_is_not_reported),
        cmocka_unit_test(an_evenly_loaded_array_does_not_multiply_its_reads),
        cmocka_unit_test(a_member_that_stays_slow_is_reported_once_until_it_recovers),
        cmocka_unit_test(if_all_hang_only_reads_that_may_give_up_do_and_the_records_stay),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
