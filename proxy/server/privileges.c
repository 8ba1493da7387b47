#include "proxy/server/privileges.h"

#include <errno.h>
#include <grp.h>
#include <limits.h>
#include <linux/capability.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "proxy/log/log.h"

struct identity {
    uid_t uid;
    gid_t gid;
    char name[LOGIN_NAME_MAX]; /* empty for a number that has no account */
};

static struct identity identity_of(const struct passwd *account)
{
    struct identity identity = {account->pw_uid, account->pw_gid, ""};
    str_copy(identity.name, sizeof identity.name, str_of(account->pw_name));
    return identity;
}

/* Containers often run as a number that has no account. Its group is then the same number. */
static struct identity identity_of_number(uid_t uid)
{
    const struct passwd *account = getpwuid(uid);
    return account ? identity_of(account) : (struct identity){uid, uid, ""};
}

static bool find_user(const char *user, struct identity *identity)
{
    const struct passwd *account = getpwnam(user);
    uint64_t number;
    if (account) {
        *identity = identity_of(account);
    } else if (str_to_number(str_of(user), &number) && number < (uid_t)-1) {
        *identity = identity_of_number((uid_t)number);
    } else {
        log_error("there is no user \"%s\". Create it, or change proxy.user.", user);
        return false;
    }
    return true;
}

/* Returns whether it is new. */
static bool make_state_dir(const char *state_dir)
{
    char path[PATH_MAX];
    str_copy(path, sizeof path, str_of(state_dir));
    for (size_t end = strlen(path); end > 1 && path[end - 1] == '/'; end--)
        path[end - 1] = '\0';
    for (char *slash = path; *slash && (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(path, 0755);
        *slash = '/';
    }
    bool is_new = mkdir(path, 0750) == 0;
    if (!is_new && errno != EEXIST)
        log_warning("cannot create %s: %s. Check storage.state_dir.", state_dir, strerror(errno));
    return is_new;
}

static bool become(const struct identity *user, const char *state_dir)
{
    if ((user->name[0] ? initgroups(user->name, user->gid) : setgroups(0, NULL)) != 0 ||
        setresgid(user->gid, user->gid, user->gid) != 0 ||
        setresuid(user->uid, user->uid, user->uid) != 0) {
        log_error("cannot become user %u: %s. Check proxy.user.", user->uid, strerror(errno));
        return false;
    }
    if (access(state_dir, W_OK | X_OK) != 0) {
        log_error("user %u cannot write to %s: %s. Give it that folder, or change proxy.user.",
                  user->uid, state_dir, strerror(errno));
        return false;
    }
    return true;
}

/* For root. Finds whom the server is to become, and gives that user a new state directory. */
static bool prepare_user(const struct config *config, struct identity *user)
{
    const char *state_dir = config->storage.state_dir;
    *user = (struct identity){0};
    if (config->proxy.user && !find_user(config->proxy.user, user))
        return false;
    bool is_dir_new = make_state_dir(state_dir);
    struct stat folder;
    if (!config->proxy.user && stat(state_dir, &folder) == 0 && folder.st_uid != 0)
        *user = identity_of_number(folder.st_uid);
    if (!is_dir_new || user->uid == 0 || lchown(state_dir, user->uid, user->gid) == 0)
        return true;
    log_error("cannot become user %u: %s. Check proxy.user.", user->uid, strerror(errno));
    return false;
}

static bool leave_root(const struct config *config)
{
    struct identity user;
    if (!prepare_user(config, &user))
        return false;
    if (user.uid != 0)
        return become(&user, config->storage.state_dir);
    if (!config->proxy.user)
        log_notice("running as root, without its capabilities. Set proxy.user to leave root.");
    return true;
}

static bool stay_as_started(const struct config *config)
{
    struct identity user;
    if (config->proxy.user && !find_user(config->proxy.user, &user))
        return false;
    if (config->proxy.user && user.uid != geteuid())
        log_warning("only root can become %s. Start it as root or as that user, or remove "
                    "proxy.user.",
                    config->proxy.user);
    make_state_dir(config->storage.state_dir);
    return true;
}

static bool drop_capabilities(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {0};
    if (syscall(SYS_capset, &header, none) == 0 && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0)
        return true;
    log_error("cannot give up privileges: %s. Allow the capset and prctl calls.", strerror(errno));
    return false;
}

bool privileges_drop(const struct config *config)
{
    return (geteuid() == 0 ? leave_root(config) : stay_as_started(config)) && drop_capabilities();
}

bool privileges_prepare_files(const struct config *config, struct file_owner *owner)
{
    struct identity user = {0};
    if (geteuid() != 0)
        make_state_dir(config->storage.state_dir);
    else if (!prepare_user(config, &user))
        return false;
    *owner = user.uid == 0 ? OWNER_UNCHANGED : (struct file_owner){user.uid, user.gid};
    return true;
}
