#include "proxy/origin/ftp.h"

#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>

#include "base/clock.h"
#include "proxy/http/date.h"
#include "proxy/http/range.h"
#include "proxy/http/syntax.h"
#include "proxy/http/validator.h"

enum {
    UNREAD_MAX = 128 * 1024,
    READ_SIZE = 32 * 1024, /* libcurl may read a hundred times before it returns */
    LOGIN_MAX = 1024,
    FIRST_UNPRIVILEGED_PORT = 1024,
};

struct ftp {
    struct transfer transfer;
    struct route *route;
    struct task *waiter;
    struct multi *multi;
    struct request *request;
    bool is_asking; /* only for the file's size and date */
    bool has_head, is_held;
    curl_off_t size, modified; /* -1 if unknown */
    struct span part;          /* empty for the whole file */
    struct buf unread;         /* of the reply */
    struct problem problem;
};

/* The server names the data connection's port, so it is checked as a client's choice would be. */
static bool may_connect(struct transfer *transfer, const struct address *address)
{
    struct ftp *ftp = CONTAINER_OF(transfer, struct ftp, transfer);
    struct route *route = ftp->route;
    uint16_t port = address_port(address);
    if (route->way != ROUTE_DIRECT)
        return true;
    if (port < FIRST_UNPRIVILEGED_PORT && port != route->port)
        return problem_set(&ftp->problem, 403, "The FTP server named port %u for its data.", port);
    return route_admits(route, address, &ftp->problem);
}

static void write_head(struct buf *out, const struct ftp *ftp, int status)
{
    const struct url *url = &ftp->request->url;
    status_line_write(out, status, str_of(status_reason(status)));
    buf_add(out, STR("Date: "));
    date_write(out, clock_wall() / 1000);
    if (ftp->modified >= 0) {
        buf_add(out, STR("\r\nLast-Modified: "));
        date_write(out, ftp->modified);
    }
    buf_add(out, STR("\r\n"));
    if (str_ends_with(url->path, STR("/")))
        buf_add(out, STR("Content-Type: text/plain; charset=utf-8\r\n"));
    if (status == 206 || status == 416)
        content_range_write(out, ftp->part, (uint64_t)ftp->size);
    if (status == 401)
        buf_add(out, STR("WWW-Authenticate: Basic realm=\"FTP\"\r\n"));
    if (status == 200 && ftp->size >= 0)
        buf_printf(out, "Accept-Ranges: bytes\r\nContent-Length: %" PRId64 "\r\n", ftp->size);
    else if (status != 200 && status != 304)
        buf_printf(out, "Content-Length: %" PRIu64 "\r\n", ftp->part.end - ftp->part.start);
    buf_add(out, STR("\r\n"));
}

static void answer(struct ftp *ftp, int status)
{
    write_head(&ftp->unread, ftp, status);
    ftp->has_head = true;
}

static void note_size_and_date(struct ftp *ftp)
{
    curl_easy_getinfo(ftp->transfer.job.handle, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T, &ftp->size);
    curl_easy_getinfo(ftp->transfer.job.handle, CURLINFO_FILETIME_T, &ftp->modified);
}

/* A part's head rests on what the server said before this transfer. */
static bool begin_body(struct ftp *ftp)
{
    curl_off_t size = ftp->size, modified = ftp->modified;
    bool is_part = ftp->part.end > 0;
    note_size_and_date(ftp);
    if (is_part && ftp->modified != modified)
        return problem_set(&ftp->problem, 502, "The file changed while it was being fetched.");
    ftp->size = is_part ? size : ftp->size;
    answer(ftp, is_part ? 206 : 200);
    return true;
}

static size_t on_data(char *bytes, size_t one, size_t size, void *context)
{
    (void)one;
    struct ftp *ftp = context;
    if (ftp->is_asking) /* libcurl's own description of the file */
        return size;
    if (!ftp->has_head && !begin_body(ftp))
        return CURL_WRITEFUNC_ERROR;
    buf_add(&ftp->unread, (struct str){bytes, size});
    if ((ftp->is_held = ftp->unread.len >= UNREAD_MAX))
        multi_job_hold(&ftp->transfer.job, true);
    task_post(ftp->waiter);
    return size;
}

/* The status that the request's conditions and range call for. */
static int judge(struct ftp *ftp)
{
    const struct fields *asked = &ftp->request->fields;
    struct buf head = {0};
    struct response file;
    struct span spans[RANGES_MAX];
    size_t count = 0;
    enum range_result range = RANGE_IGNORED;
    write_head(&head, ftp, 200);
    bool is_known = response_parse(&file, buf_str(&head), true, &(struct problem){0});
    bool is_unchanged = is_known && validator_not_modified(asked, &file);
    if (is_known && ftp->size >= 0 && validator_allows_range(asked, &file))
        range = range_resolve(fields_get(asked, FIELD_RANGE), (uint64_t)ftp->size, spans, &count);
    buf_free(&head);
    if (is_unchanged || range == RANGE_UNSATISFIABLE)
        return is_unchanged ? 304 : 416;
    if (range != RANGE_SATISFIABLE || count > 1)
        return 200;
    ftp->part = spans[0];
    return 206;
}

static void act_on_size_and_date(struct ftp *ftp)
{
    note_size_and_date(ftp);
    int status = judge(ftp);
    if (status >= 300 || ftp->request->method == METHOD_HEAD) {
        answer(ftp, status);
        return;
    }
    char range[2 * STR_DIGITS_MAX + 2];
    snprintf(range, sizeof range, "%" PRIu64 "-%" PRIu64, ftp->part.start, ftp->part.end - 1);
    curl_easy_setopt(ftp->transfer.job.handle, CURLOPT_RANGE, status == 206 ? range : NULL);
    curl_easy_setopt(ftp->transfer.job.handle, CURLOPT_NOBODY, 0L);
    ftp->is_asking = false;
    multi_job_start(&ftp->transfer.job);
}

static void conclude(struct ftp *ftp)
{
    CURLcode result = ftp->transfer.job.result;
    bool is_missing = result == CURLE_REMOTE_FILE_NOT_FOUND || result == CURLE_REMOTE_ACCESS_DENIED;
    if (result == CURLE_OK && ftp->is_asking) {
        act_on_size_and_date(ftp);
    } else if (result == CURLE_OK) {
        begin_body(ftp);
    } else if (is_missing || result == CURLE_LOGIN_DENIED || result == CURLE_URL_MALFORMAT) {
        ftp->part = (struct span){0};
        answer(ftp, result == CURLE_LOGIN_DENIED ? 401 : 404);
    }
}

enum io_result ftp_read(struct ftp *ftp, char *bytes, size_t size, size_t *count,
                        struct problem *problem)
{
    struct transfer *transfer = &ftp->transfer;
    if (transfer->job.is_done && !ftp->has_head)
        conclude(ftp);
    *count = str_place(&bytes, str_take(buf_str(&ftp->unread), ftp->unread.failed ? 0 : size)).len;
    buf_drop_front(&ftp->unread, *count);
    if (ftp->is_held && !transfer->job.is_done && ftp->unread.len < UNREAD_MAX) {
        ftp->is_held = false;
        multi_job_hold(&transfer->job, false);
    }
    if (*count > 0 && transfer->job.is_done)
        task_post(ftp->waiter); /* for the end */
    if (*count > 0)
        return IO_DONE;
    if (ftp->unread.failed)
        problem_out_of_memory(problem);
    else if (!transfer->job.is_done)
        return IO_BLOCKED;
    else if (transfer->job.result == CURLE_OK && ftp->has_head)
        return IO_CLOSED;
    else if (ftp->problem.status)
        *problem = ftp->problem;
    else
        transfer_blame(transfer, ftp->route, problem);
    return IO_FAILED;
}

/* Without credentials, libcurl logs in as anonymous. */
static bool set_login(struct ftp *ftp, struct problem *problem)
{
    struct str encoded = fields_get(&ftp->request->fields, FIELD_AUTHORIZATION);
    char login[LOGIN_MAX] = "";
    size_t length;
    if (!syntax_skip_prefix(&encoded, STR("Basic ")))
        return true;
    if (sodium_base642bin((unsigned char *)login, sizeof login - 1, encoded.ptr, encoded.len, " ",
                          &length, NULL, sodium_base64_VARIANT_ORIGINAL) != 0 ||
        !syntax_is_text((struct str){login, length}))
        return problem_set(problem, 400, "The user name and password can't be sent over FTP.");
    char *colon = strchr(login, ':');
    if (colon)
        *colon = '\0';
    curl_easy_setopt(ftp->transfer.job.handle, CURLOPT_USERNAME, login);
    curl_easy_setopt(ftp->transfer.job.handle, CURLOPT_PASSWORD, colon ? colon + 1 : "");
    return true;
}

static bool set_up(struct ftp *ftp, struct problem *problem)
{
    const field_set conditions =
        FIELD_BIT(RANGE) | FIELD_BIT(IF_MODIFIED_SINCE) | FIELD_BIT(IF_NONE_MATCH);
    CURL *handle = ftp->transfer.job.handle;
    if (ftp->request->method != METHOD_GET && ftp->request->method != METHOD_HEAD)
        return problem_set(problem, 501, "Only GET and HEAD are supported for ftp:// URLs.");
    struct buf url = {0};
    url_write(&url, &ftp->route->origin_request->url);
    bool has_url = buf_terminated(&url) && curl_easy_setopt(handle, CURLOPT_URL, url.ptr) == 0;
    buf_free(&url);
    ftp->is_asking =
        ftp->request->method == METHOD_HEAD || fields_have(&ftp->request->fields, conditions);
    curl_easy_setopt(handle, CURLOPT_NOBODY, (long)ftp->is_asking);
    curl_easy_setopt(handle, CURLOPT_FILETIME, 1L);
    curl_easy_setopt(handle, CURLOPT_FTP_SKIP_PASV_IP, 1L);
    curl_easy_setopt(handle, CURLOPT_BUFFERSIZE, (long)READ_SIZE);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_data);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, ftp);
    return has_url ? set_login(ftp, problem) : problem_out_of_memory(problem);
}

struct ftp *ftp_start(struct route *route, struct connection *connection, struct str head,
                      struct task *waiter, struct problem *problem)
{
    struct multi *multi = multi_new(waiter->loop);
    struct ftp *ftp = multi ? malloc(sizeof *ftp) : NULL;
    if (!ftp) {
        multi_free(multi);
        problem_set(problem, 503, "The proxy is short of memory or of open files.");
        return NULL;
    }
    *ftp = (struct ftp){
        {.may_connect = may_connect}, route, waiter, multi, .size = -1, .modified = -1};
    bool is_open = transfer_open(&ftp->transfer, multi, route, connection, waiter) ||
                   problem_out_of_memory(problem);
    if (!is_open || !(ftp->request = request_from_text(head, problem)) || !set_up(ftp, problem)) {
        ftp_free(ftp);
        return NULL;
    }
    multi_job_start(&ftp->transfer.job);
    return ftp;
}

void ftp_free(struct ftp *ftp)
{
    if (!ftp)
        return;
    transfer_close(&ftp->transfer);
    multi_free(ftp->multi);
    request_release(ftp->request);
    buf_free(&ftp->unread);
    free(ftp);
}
