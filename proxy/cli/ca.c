/* wisecache ca init, renew and show. They work on files alone. */
#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "proxy/cli/command.h"
#include "proxy/config/clash.h"
#include "proxy/server/privileges.h"
#include "proxy/tls/ca.h"
#include "proxy/tls/ca_files.h"
#include "proxy/tls/names.h"
#include "proxy/tls/pem.h"

/* A zeroed one holds nothing. */
struct ca_job {
    const struct invocation *invocation;
    struct ca_files files;
    struct pem_file root_file;
    struct issuer root, intermediate;
    struct domains *hosts;
    struct file_owner server;
};

static bool fail(const struct ca_job *job, const char *what, const char *path, const char *cause)
{
    command_fail(job->invocation, EXIT_FAILED, "cannot %s %s: %s.", what, path, cause);
    return false;
}

static bool refuse(const struct ca_job *job, const char *cause)
{
    command_fail(job->invocation, EXIT_FAILED, "%s.", cause);
    return false;
}

/* Files */

/* Closes the descriptor. Returns 0, or an errno. */
static int fill_file(int fd, const struct buf *text, mode_t mode, struct file_owner owner)
{
    errno = ENOSPC; /* for a short write */
    bool is_filled = write(fd, text->ptr, text->len) == (ssize_t)text->len &&
                     fchown(fd, owner.uid, owner.gid) == 0 && fchmod(fd, mode) == 0 &&
                     fsync(fd) == 0;
    int error = is_filled ? 0 : errno;
    close(fd);
    return error;
}

static void wipe(struct buf *text)
{
    if (text->len > 0)
        sodium_memzero(text->ptr, text->len);
    buf_free(text);
}

/* A file is written beside its place, so that none is replaced until all are whole. */
struct ca_draft {
    const char *path;
    mode_t mode;
    struct buf text;
    char temporary[PATH_MAX + 8]; /* empty unless it exists */
};

static bool write_draft(const struct ca_job *job, struct ca_draft *draft)
{
    snprintf(draft->temporary, sizeof draft->temporary, "%s.XXXXXX", draft->path);
    errno = ENOMEM;
    int fd = draft->text.failed ? -1 : mkostemp(draft->temporary, O_CLOEXEC);
    int error = fd < 0 ? errno : fill_file(fd, &draft->text, draft->mode, job->server);
    if (fd < 0)
        draft->temporary[0] = '\0';
    return error == 0 || fail(job, "write", draft->path, strerror(error));
}

/* Frees the drafts. */
static bool save_drafts(const struct ca_job *job, struct ca_draft *drafts, size_t count)
{
    bool ok = true;
    for (size_t i = 0; i < count && ok; i++)
        ok = write_draft(job, &drafts[i]);
    for (struct ca_draft *draft = drafts; draft < drafts + count; draft++) {
        ok = ok && (rename(draft->temporary, draft->path) == 0 ||
                    fail(job, "write", draft->path, strerror(errno)));
        if (!ok && draft->temporary[0] != '\0')
            unlink(draft->temporary);
        wipe(&draft->text);
    }
    return ok;
}

/* The root */

static bool read_root(struct ca_job *job)
{
    const char *fault = pem_read(&job->root_file, job->files.root);
    if (fault) {
        command_fail(job->invocation, EXIT_FAILED,
                     "cannot read %s: %s. Check https.root_file, or run wisecache ca init.",
                     job->files.root, fault);
        return false;
    }
    job->root.certificate = sk_X509_shift(job->root_file.certificates);
    return true;
}

static bool read_root_key(struct ca_job *job)
{
    const char *path = job->invocation->root_key;
    const char *fault = pem_read_key(&job->root.key, path, isatty(STDIN_FILENO));
    if (!fault && X509_check_private_key(job->root.certificate, job->root.key) != 1)
        fault = "it is not the key of the root in https.root_file";
    if (!fault && certificate_expiry(job->root.certificate) <= clock_wall() / 1000)
        fault = "its root has expired. Remove the old CA's files, and run wisecache ca init";
    return !fault || fail(job, "use", path, fault);
}

/* Clients may trust a root that is there, so nothing is replaced. */
static bool has_free_places(const struct ca_job *job)
{
    const char *paths[] = {job->files.root, job->files.cert, job->files.key,
                           job->invocation->root_key};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        if (lstat(paths[i], &(struct stat){0}) == 0)
            return fail(job, "write", paths[i],
                        "it exists. Use wisecache ca renew, or remove the old CA's files first");
    }
    return true;
}

static bool make_root(struct ca_job *job)
{
    job->root.key = issue_key();
    job->root.certificate = issue_root(job->root.key);
    return job->root.certificate || refuse(job, "OpenSSL could not make the root");
}

static bool save_root_key(const struct ca_job *job)
{
    const char *path = job->invocation->root_key;
    struct buf text = {0};
    pem_write_key(&text, job->root.key);
    errno = ENOMEM;
    int fd = text.failed ? -1 : open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    int error = fd < 0 ? errno : fill_file(fd, &text, 0600, OWNER_UNCHANGED);
    wipe(&text);
    if (fd >= 0 && error != 0)
        unlink(path);
    return error == 0 || fail(job, "write", path, strerror(error));
}

/* The intermediate */

static bool has_distinct_places(const struct ca_job *job)
{
    const char *paths[] = {job->files.root, job->files.cert, job->files.key,
                           job->invocation->root_key};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        for (size_t earlier = 0; earlier < i; earlier++) {
            if (paths_clash(paths[earlier], paths[i]))
                return fail(job, "use", paths[i],
                            "the root, the intermediate and their keys need a file each");
        }
    }
    return true;
}

/* No client is there to show by which address it reaches a port that is open on all of them. */
static void write_proxy(struct buf *out, const struct config *config)
{
    const struct address_list *listen = &config->https.listen;
    const struct address *best = NULL;
    char text[ADDRESS_TEXT_MAX], name[HOST_NAME_MAX + 1] = "";
    for (size_t i = 0; i < listen->count && (!best || address_is_loopback(best)); i++)
        best = &listen->items[i];
    if (config->https.address)
        buf_add(out, str_of(config->https.address));
    else if (best && !address_is_unspecified(best))
        buf_add(out, str_of(address_format(best, text)));
    else if (best && gethostname(name, sizeof name - 1) == 0)
        buf_printf(out, "%s:%u", name, address_port(best));
}

static bool make_intermediate(struct ca_job *job)
{
    const struct config *config = job->invocation->config;
    const char *fault = rules_list_decrypted(config->rules, &job->hosts);
    if (fault || !job->hosts)
        return refuse(job, fault ? fault
                                 : "no rule has decrypt = yes. List the hosts first, since the CA "
                                   "is limited to them");
    NAME_CONSTRAINTS *constraints = names_constrain_to(job->hosts);
    bool fits = names_constraints_size(constraints) <= CONSTRAINTS_BYTES_MAX;
    struct buf proxy = {0};
    write_proxy(&proxy, config);
    job->intermediate.key = issue_key();
    if (constraints && fits && !proxy.failed)
        job->intermediate.certificate =
            issue_intermediate(&job->root, job->intermediate.key, constraints, buf_str(&proxy));
    buf_free(&proxy);
    NAME_CONSTRAINTS_free(constraints);
    return job->intermediate.certificate ||
           refuse(job, fits ? "OpenSSL could not make the intermediate"
                            : "the listed hosts need over 16 KiB in a certificate. List their "
                              "domains instead, as in .example.com");
}

/* The root's revocation list goes with the intermediate, since the server can't sign one. */
static bool save_for_server(struct ca_job *job, bool with_root)
{
    struct ca_draft drafts[] = {
        {.path = job->files.key, .mode = 0600},
        {.path = job->files.cert, .mode = 0644},
        {.path = job->files.root, .mode = 0644},
    };
    if (!privileges_prepare_files(job->invocation->config, &job->server))
        return refuse(job, "nothing was written");
    X509_CRL *crl = issue_crl(&job->root);
    pem_write_key(&drafts[0].text, job->intermediate.key);
    pem_write_certificate(&drafts[1].text, job->intermediate.certificate);
    pem_write_crl(&drafts[1].text, crl);
    X509_CRL_free(crl);
    if (with_root)
        pem_write_certificate(&drafts[2].text, job->root.certificate);
    return save_drafts(job, drafts, COUNT_OF(drafts) - !with_root);
}

/* The commands */

static void describe(struct buf *out, const json_t *result)
{
    static const char *const rows[][2] = {
        {"Root", "root_file"},   {"SHA-256", "fingerprint"}, {"Root key", "root_key"},
        {"Issuer", "cert_file"}, {"Expires", "expires"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        command_add_row(out, rows[i][0], str_of(json_text_at(result, rows[i][1])));
    const json_t *hosts = json_at(result, "hosts");
    for (size_t i = 0; i < json_array_size(hosts); i++)
        command_add_row(out, "Host", str_of(json_string_value(json_array_get(hosts, i))));
    buf_printf(out, "\nKeep the root key off this machine: only wisecache ca renew needs it.\n%s\n",
               json_flag_at(result, "is_listening")
                   ? "Start or reload the server. Its page /ca says how clients trust the root."
                   : "Nothing is decrypted until https.listen is set.");
}

static enum exit_code report(const struct ca_job *job)
{
    struct buf fingerprint = {0}, hosts = {0};
    struct domain domain;
    char date[sizeof "2000-01-01"] = "";
    time_t expiry = certificate_expiry(job->intermediate.certificate);
    strftime(date, sizeof date, "%F", gmtime_r(&expiry, &(struct tm){0}));
    ca_write_fingerprint(&fingerprint, job->root.certificate);
    for (size_t cursor = 0; domains_next(job->hosts, &cursor, &domain); buf_add_char(&hosts, '\n'))
        domain_write(&hosts, &domain);
    json_t *result = json_pack(
        "{s:o, s:o, s:o, s:o, s:s, s:o, s:b}", "root_file", json_text(str_of(job->files.root)),
        "fingerprint", json_text(buf_str(&fingerprint)), "root_key",
        json_text(str_of(job->invocation->root_key)), "cert_file",
        json_text(str_of(job->files.cert)), "expires", date, "hosts", json_lines(&hosts),
        "is_listening", job->invocation->config->https.listen.count > 0);
    buf_free(&fingerprint);
    buf_free(&hosts);
    return command_print(job->invocation, result, describe);
}

static enum exit_code init(struct ca_job *job)
{
    if (!has_distinct_places(job) || !has_free_places(job) || !make_root(job) ||
        !make_intermediate(job) || !save_root_key(job))
        return EXIT_FAILED;
    if (save_for_server(job, true))
        return report(job);
    unlink(job->invocation->root_key);
    return EXIT_FAILED;
}

static enum exit_code renew(struct ca_job *job)
{
    bool is_renewed = has_distinct_places(job) && read_root(job) && read_root_key(job) &&
                      make_intermediate(job) && save_for_server(job, false);
    return is_renewed ? report(job) : EXIT_FAILED;
}

static enum exit_code show(struct ca_job *job)
{
    if (!read_root(job))
        return EXIT_FAILED;
    struct buf pem = {0};
    pem_write_certificate(&pem, job->root.certificate);
    if (job->invocation->flags & OPTION_JSON) {
        json_t *result = json_pack("{s:s}", "certificate", buf_terminated(&pem));
        buf_free(&pem);
        return command_print(job->invocation, result, json_write);
    }
    return command_print_text(job->invocation, &pem);
}

static enum exit_code run(const struct invocation *invocation,
                          enum exit_code (*action)(struct ca_job *job))
{
    struct ca_job job = {.invocation = invocation};
    ca_files_find(&job.files, invocation->config);
    enum exit_code code = action(&job);
    pem_file_free(&job.root_file);
    X509_free(job.root.certificate);
    EVP_PKEY_free(job.root.key);
    X509_free(job.intermediate.certificate);
    EVP_PKEY_free(job.intermediate.key);
    domains_free(job.hosts);
    return code;
}

enum exit_code command_ca(const struct invocation *invocation)
{
    const char *name = invocation->arguments[0];
    bool is_init = strcmp(name, "init") == 0, is_show = strcmp(name, "show") == 0;
    if (!is_init && !is_show && strcmp(name, "renew") != 0)
        return command_fail(invocation, EXIT_USAGE,
                            "ca takes init, renew or show. See wisecache ca --help.");
    if (is_show == (invocation->root_key != NULL))
        return command_fail(invocation, EXIT_USAGE, "ca %s %s --root-key. See wisecache ca --help.",
                            name, is_show ? "takes no" : "needs");
    return run(invocation, is_show ? show : is_init ? init : renew);
}
