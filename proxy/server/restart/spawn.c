#include "proxy/server/restart/spawn.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "proxy/client/listener.h"
#include "proxy/server/restart/channel.h"

enum {
    ERRORS_MAX = 16 * 1024
};

/* Unlike /proc/self/exe, it leads to the new file after an upgrade, even through a link. */
static const char *program_path(void)
{
    return (const char *)getauxval(AT_EXECFN); /* NOLINT(performance-no-int-to-ptr) */
}

static const char **make_arguments(const struct config_origin *origin)
{
    const char **arguments = calloc(2 * origin->override_count + 4, sizeof *arguments);
    if (!arguments)
        return NULL;
    const char **next = arguments;
    *next++ = program_path();
    if (origin->path) {
        *next++ = "-c";
        *next++ = origin->path;
    }
    for (size_t i = 0; i < origin->override_count; i++) {
        *next++ = "--set";
        *next++ = origin->overrides[i];
    }
    return arguments;
}

static const char **make_environment(const char *addition)
{
    size_t count = 0;
    while (environ[count])
        count++;
    const char **environment = addition ? calloc(count + 2, sizeof *environment) : NULL;
    if (!environment)
        return NULL;
    memcpy(environment, environ, count * sizeof *environment);
    environment[count] = addition;
    return environment;
}

/* Returns 0, or an errno, as those below do. */
static int bequeath(posix_spawn_file_actions_t *actions, struct buf *variable, int fd)
{
    buf_printf(variable, " %d", fd);
    return posix_spawn_file_actions_adddup2(actions, fd, fd); /* which keeps it open */
}

static int spawn(struct child *child, const struct config_origin *origin, int socket, int log)
{
    struct buf variable = {0};
    buf_printf(&variable, RESTART_VARIABLE "=%d", RESTART_PROTOCOL);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    int error = posix_spawn_file_actions_adddup2(&actions, child->errors, STDERR_FILENO);
    int fds[2 + LISTENERS_MAX] = {socket, log};
    size_t count = 2 + listeners_list(fds + 2);
    for (size_t i = 0; i < count && error == 0; i++)
        error = bequeath(&actions, &variable, fds[i]);

    const char **arguments = make_arguments(origin);
    const char **environment = make_environment(buf_terminated(&variable));
    if (error == 0 && (!arguments || !environment))
        error = ENOMEM;
    if (error == 0)
        error = posix_spawn(&child->pid, arguments[0], &actions, NULL, (char *const *)arguments,
                            (char *const *)environment);
    free(environment);
    free(arguments);
    posix_spawn_file_actions_destroy(&actions);
    buf_free(&variable);
    return error;
}

static void close_if_open(int fd)
{
    if (fd >= 0)
        close(fd);
}

bool child_spawn(struct child *child, const struct config_origin *origin, struct buf *errors)
{
    int ends[2] = {-1, -1}, log = -1;
    bool has_files = (child->errors = memfd_create("errors", MFD_CLOEXEC)) >= 0 &&
                     (log = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0)) >= 0 &&
                     socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0;
    int error = has_files ? spawn(child, origin, ends[1], log) : errno;
    child->socket = ends[0];
    close_if_open(ends[1]);
    close_if_open(log);
    if (error == 0)
        return true;
    close_if_open(child->socket);
    close_if_open(child->errors);
    buf_printf(errors, "cannot run %s: %s.\n", program_path(), strerror(error));
    return false;
}

void child_end(const struct child *child, bool is_late, struct buf *errors)
{
    int status = 0;
    kill(child->pid, SIGKILL);
    while (waitpid(child->pid, &status, 0) < 0 && errno == EINTR)
        continue;

    char text[ERRORS_MAX];
    ssize_t size = pread(child->errors, text, sizeof text, 0);
    for (struct str rest = {text, size > 0 ? (size_t)size : 0}; rest.len > 0;) {
        buf_add_printable(errors, str_cut(&rest, '\n'), false);
        buf_add_char(errors, '\n');
    }
    if (is_late)
        buf_printf(errors, "the new process was not ready within %d minutes.\n",
                   RESTART_START_MS / 60000);
    else if (WIFSIGNALED(status) && (size <= 0 || WTERMSIG(status) != SIGKILL))
        buf_printf(errors, "the new process died of signal %d (%s).\n", WTERMSIG(status),
                   strsignal(WTERMSIG(status)));
    else if (WIFEXITED(status) && (size <= 0 || WEXITSTATUS(status) != EXIT_FAILURE))
        buf_printf(errors, "the new process ended with status %d.\n", WEXITSTATUS(status));
}
