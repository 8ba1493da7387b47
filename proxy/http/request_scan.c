#include "proxy/http/request_scan.h"

#include "proxy/http/syntax.h"

enum {
    METHOD_LENGTH_MAX = 32,
    REQUEST_LINE_MAX = METHOD_LENGTH_MAX + REQUEST_TARGET_MAX + sizeof "  HTTP/1.1",
    TLS_HANDSHAKE = 0x16,
};

static bool refuse_junk(const struct request_scan *scan, char c, struct problem *problem)
{
    if (c == TLS_HANDSHAKE && scan->scanned == 0)
        return problem_set(problem, 400, "The client began TLS, but this port speaks plain HTTP.");
    return problem_set(problem, 400, "The request does not start with an HTTP method.");
}

static bool refuse_long_target(struct problem *problem)
{
    return problem_set(problem, 414, "The URL is longer than %d bytes.", REQUEST_TARGET_MAX);
}

static bool is_http_version(struct str text)
{
    return text.len == sizeof "HTTP/1.1" - 1 && str_starts_with(text, STR("HTTP/")) &&
           syntax_is_digit(text.ptr[5]) && text.ptr[6] == '.' && syntax_is_digit(text.ptr[7]);
}

struct request_line request_line_split(struct str text)
{
    struct request_line line = {.method = str_cut(&text, ' ')};
    text = str_trim(text);
    const char *space = memrchr(text.ptr, ' ', text.len);
    size_t target_length = space ? (size_t)(space - text.ptr) : 0;
    line.target = str_trim(str_take(text, target_length));
    line.version = str_skip(text, target_length + 1);
    return line;
}

static bool check_request_line(struct str text, struct problem *problem)
{
    struct request_line line = request_line_split(text);
    struct str target = line.target, version = line.version;
    if (target.len > REQUEST_TARGET_MAX)
        return refuse_long_target(problem);
    if (target.len == 0 || !is_http_version(version))
        return problem_set(problem, 400,
                           "The request line is not a method, a URL and an HTTP version.");
    if (!str_equal(version, STR("HTTP/1.1")) && !str_equal(version, STR("HTTP/1.0")))
        return problem_set(problem, 505, "%.*s is not supported: use HTTP/1.1 or HTTP/1.0.",
                           STR_ARGS(version));
    return true;
}

static void note_line_end(struct request_scan *scan, bool has_cr)
{
    scan->has_crlf |= has_cr;
    scan->has_bare_lf |= !has_cr;
}

static bool scan_line_end(struct request_scan *scan, struct str input, struct problem *problem)
{
    size_t at = scan->scanned;
    if (input.ptr[at] != '\n')
        return problem_set(problem, 400, "The request line holds a CR without LF.");
    bool has_cr = at > scan->start && input.ptr[at - 1] == '\r';
    if (at - has_cr == scan->start) {
        scan->start = at + 1;
        return true;
    }
    note_line_end(scan, has_cr);
    scan->line_end = at;
    return check_request_line(str_skip(str_take(input, at - has_cr), scan->start), problem);
}

static bool scan_method_byte(struct request_scan *scan, char c, struct problem *problem)
{
    size_t length = scan->scanned - scan->start;
    if (c == ' ' && length > 0)
        scan->has_method = true;
    else if (!syntax_is_token_byte(c) || length == METHOD_LENGTH_MAX)
        return refuse_junk(scan, c, problem);
    return true;
}

static bool scan_request_line_byte(struct request_scan *scan, struct str input,
                                   struct problem *problem)
{
    size_t at = scan->scanned;
    char c = input.ptr[at];
    if (c == '\n' || (at > 0 && input.ptr[at - 1] == '\r'))
        return scan_line_end(scan, input, problem);
    if (c == '\r')
        return true;
    if (!scan->has_method)
        return scan_method_byte(scan, c, problem);
    if (syntax_is_control(c))
        return problem_set(problem, 400, "The request line holds a control character.");
    if (at - scan->start >= REQUEST_LINE_MAX)
        return refuse_long_target(problem);
    return true;
}

static bool scan_line_start(struct request_scan *scan, char c, struct problem *problem)
{
    scan->has_fold |= syntax_is_blank(c);
    if (syntax_is_blank(c) && scan->scanned == scan->line_end + 1)
        return problem_set(problem, 400, "The request line is folded over more than one line.");
    if (c == ':')
        return problem_set(problem, 400, "A header field has no name.");
    return true;
}

static enum parse_result scan_field_lines(struct request_scan *scan, struct str input,
                                          struct problem *problem)
{
    while (scan->scanned < input.len) {
        const char *next = input.ptr + scan->scanned;
        if (next[-1] == '\n' && !scan_line_start(scan, *next, problem))
            return PARSE_FAILED;
        const char *lf = memchr(next, '\n', input.len - scan->scanned);
        scan->scanned = lf ? (size_t)(lf + 1 - input.ptr) : input.len;
        if (!lf)
            break;
        scan->lines++;
        bool has_cr = lf[-1] == '\r';
        note_line_end(scan, has_cr);
        if (lf[has_cr ? -2 : -1] == '\n')
            return PARSE_DONE;
    }
    return PARSE_INCOMPLETE;
}

/* After the method, only a control character or the limit calls for a closer look. */
static void skip_ordinary_bytes(struct request_scan *scan, struct str input)
{
    if (scan->has_method && input.ptr[scan->scanned - 1] != '\r')
        scan->scanned += syntax_printable_length(
            str_skip(str_take(input, scan->start + REQUEST_LINE_MAX), scan->scanned));
}

enum parse_result request_scan_head(struct request_scan *scan, struct str input,
                                    struct problem *problem)
{
    input = str_take(input, REQUEST_HEAD_MAX);
    while (scan->line_end == 0 && scan->scanned < input.len) {
        if (!scan_request_line_byte(scan, input, problem))
            return PARSE_FAILED;
        scan->scanned++;
        if (scan->line_end == 0)
            skip_ordinary_bytes(scan, input);
    }
    enum parse_result result = scan_field_lines(scan, input, problem);
    if (result != PARSE_INCOMPLETE || input.len < REQUEST_HEAD_MAX)
        return result;
    problem_set(problem, 431, "The request's head is larger than %d bytes.", REQUEST_HEAD_MAX);
    return PARSE_FAILED;
}
