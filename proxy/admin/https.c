#include "proxy/admin/https.h"

#include "base/clock.h"
#include "proxy/log/handshakes.h"

static json_t *describe_refusals(void)
{
    struct refused_handshake refusals[REFUSED_HANDSHAKES_MAX];
    size_t count = handshakes_read_refusals(refusals);
    int64_t now = clock_wall() / 1000;
    json_t *out = json_array();
    for (const struct refused_handshake *each = refusals; each < refusals + count; each++) {
        char ip[ADDRESS_TEXT_MAX];
        out = json_with_item(out, json_pack("{s:s, s:o, s:o, s:o, s:s}", "client",
                                            address_format_ip(&each->client, ip), "host",
                                            json_text(str_of(each->host)), "count",
                                            json_count(each->count), "seconds_ago",
                                            json_count(now > each->latest ? now - each->latest : 0),
                                            "cause", each->cause));
    }
    return out;
}

json_t *https_describe(const struct ca *ca, const struct stats *stats)
{
    static const struct {
        const char *key;
        enum counter counter;
    } counts[] = {
        {"handshakes", COUNTER_HTTPS_HANDSHAKES}, {"resumed", COUNTER_HTTPS_RESUMED},
        {"refused", COUNTER_HTTPS_REFUSED},       {"tunnelled", COUNTER_HTTPS_TUNNELLED},
        {"certificates", COUNTER_HTTPS_ISSUED},
    };
    struct buf warnings = {0};
    ca_write_warnings(&warnings, ca);
    json_t *out = json_pack("{s:o, s:o, s:o, s:o, s:o}", "root_fingerprint",
                            json_text(buf_str(&ca->root_fingerprint)), "ca_seconds_left",
                            json_count(stats->ca_seconds_left), "uncovered_hosts",
                            json_count(stats->ca_uncovered), "warnings", json_lines(&warnings),
                            "refusals", describe_refusals());
    buf_free(&warnings);
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        out = json_with(out, counts[i].key, json_count(stats->counters[counts[i].counter]));
    return out;
}
