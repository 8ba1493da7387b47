#include "proxy/cli/cli.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/version.h"
#include "proxy/cli/command.h"
#include "proxy/cli/import_squid.h"
#include "proxy/cli/replay.h"
#include "proxy/config/report.h"
#include "proxy/server/server.h"

static enum exit_code serve(const struct invocation *invocation, struct config *config)
{
    struct buf errors = {0};
    struct predecessor *predecessor;
    enum exit_code code;
    if (predecessor_find(&predecessor, config, &errors) && config_has_credentials(config, &errors))
        code = (enum exit_code)server_serve(config, invocation->config_path, invocation->overrides,
                                            invocation->override_count, predecessor);
    else
        code = command_fail_with_lines(invocation, &errors);
    predecessor_free(predecessor);
    return code;
}

enum arity {
    MAY_REPEAT = 1,
    MAY_BE_ABSENT = 2,
    MAY_HAVE_MORE = 4, /* of another kind, which the command checks */
};

static const struct command {
    const char *name;
    command_fn *run;
    const char *argument; /* what it needs after its name, if anything */
    unsigned arity;       /* 0: exactly one of them */
    unsigned flags;       /* the options that it takes beside the universal ones */
    const char *summary, *details;
} serving = {.name = "serving"},
  commands[] = {
      {"check", command_check, NULL, 0, OPTION_JSON,
       "Validate the settings, and print those in force",
       "It also reads the files that they name, and says what would change on the disks.\n"
       "It needs no running server."},
      {"status", command_status, NULL, 0, OPTION_JSON,
       "Show the running server's hits, memory and disks",
       "It succeeds whenever the server answers, whatever the state of the disks."},
      {"top", command_top, NULL, 0, OPTION_JSON, "Show the transfers that are under way",
       "On a terminal it redraws every second, until Ctrl-C. Otherwise it prints them once."},
      {"cancel", command_cancel, "TRANSFER", 0, OPTION_JSON, "Cut a transfer short",
       "TRANSFER is an ID that `wisecache top` shows. The client's connection is reset."},
      {"reload", command_reload, NULL, 0, OPTION_JSON,
       "Make the running server read its settings again",
       "It prints what will change on the disks, the keys that were applied, and those that\n"
       "need a restart.\n"
       "If the file is not valid, it prints the errors and the old settings stay in force."},
      {"restart", command_restart, NULL, 0, OPTION_JSON,
       "Start the program anew, with all of the file's settings, and drop no connection",
       "The new process takes over the ports and the disks, and the old one finishes its\n"
       "transfers. If the new one can't start, this says why, and the old one carries on."},
      {"explain", command_explain, "URL", 0,
       OPTION_JSON | OPTION_CLIENT | OPTION_USER | OPTION_METHOD,
       "Show the rule and the key for a URL, and what is cached",
       "With no server running, it still shows the rule and the key."},
      {"list", command_list, NULL, 0, OPTION_JSON | OPTION_SELECTORS,
       "Show what is cached: all of it, or by host, prefix or pattern",
       "The order is arbitrary. With --json, each line is one object."},
      {"purge", command_purge, "URL", MAY_BE_ABSENT | MAY_REPEAT, OPTION_JSON | OPTION_SELECTORS,
       "Drop URLs from the cache, with all their variants and slices",
       "Name the URLs, or choose them with options: `wisecache list` shows what those choose.\n"
       "Once it has succeeded, no crash brings them back. A URL that is not cached is no error."},
      {"pin", command_pin, "URL", MAY_BE_ABSENT | MAY_REPEAT, OPTION_JSON | OPTION_SELECTORS,
       "Keep cached URLs from eviction, with all their variants and slices",
       "Name the URLs, or choose them with options. At most half of the store can be pinned.\n"
       "It fails if a URL is not cached or finds no room, and still pins the others."},
      {"unpin", command_unpin, "URL", MAY_BE_ABSENT | MAY_REPEAT, OPTION_JSON | OPTION_SELECTORS,
       "Let pinned URLs be evicted again",
       "Name the URLs, or choose them with options. A URL that is not pinned is no error."},
      {"prefetch", command_prefetch, "FILE", MAY_BE_ABSENT,
       OPTION_JSON | OPTION_PARALLEL | OPTION_PIN, "Fetch a list of URLs into the cache",
       "FILE, or else standard input, has one URL a line, and comments after #.\n"
       "It names each URL that could not be cached, and why."},
      {"scrub", command_scrub, NULL, 0, OPTION_JSON | OPTION_NO_WAIT,
       "Check every stored block, and repair the damaged ones",
       "If a scrub is running already, it follows that one. Ctrl-C leaves the scrub running."},
      {"rebuild", command_rebuild, "DISK", 0, OPTION_JSON | OPTION_NO_WAIT,
       "Rebuild a lost member onto DISK, while the server goes on serving",
       "DISK is the lost member's place as configured, or another file, block device or\n"
       "nbd://HOST[:PORT][/EXPORT].\n"
       "If that rebuild is running already, it follows it. Ctrl-C leaves the rebuild running."},
      {"ca", command_ca, "ACTION", 0, OPTION_JSON | OPTION_ROOT_KEY,
       "Make, renew or print the CA by which HTTPS is cached",
       "ACTION is init, renew or show. init makes a root, and an intermediate that is limited to\n"
       "the hosts with decrypt = yes. renew makes a new intermediate, for the hosts that are "
       "listed\n"
       "now. Both need --root-key. show prints the root as PEM. None needs a running server."},
      {"client-config", command_client_config, "CLIENT", MAY_HAVE_MORE, OPTION_JSON,
       "Print what points a client at the proxy, with its CA and without",
       "CLIENT is pip, npm, docker, containerd, podman, go, cargo, maven or apt. After it\n"
       "may come the registry's https:// URL: the default is the first listed host of the\n"
       "client's kind. It needs no running server."},
      {"dns-config", command_dns_config, "SERVER", MAY_HAVE_MORE, 0,
       "Print the lines by which a DNS server sends downloads to the proxy",
       "SERVER is dnsmasq or unbound. After it may come the proxy's IP addresses: the default\n"
       "is those of proxy.intercept. The names are those of the rules with cache_domains or\n"
       "relay_tls. It needs no running server."},
      {"import-squid", command_import_squid, "FILE", 0, OPTION_JSON,
       "Print the settings that match a squid.conf",
       "It lists every line that it could not translate, and never allows more than FILE did."},
      {"replay", command_replay, "SOURCE", MAY_REPEAT, 0,
       "Compare cache settings on a log or a trace, over simulated disks", REPLAY_HELP},
};

enum {
    UNIVERSAL_FLAGS = OPTION_HELP | OPTION_VERSION,
    FLAG_BASE = 0x100, /* getopt returns this plus the flag */
    KEY_ARGUMENT = 1,
    KEY_SET = FLAG_BASE,
};

static const struct option_entry {
    struct option getopt;
    const char *usage, *help;
} options[] = {
    {{"config", required_argument, NULL, 'c'},
     "-c, --config FILE",
     "Read the settings from FILE, not the installed one or the defaults"},
    {{"set", required_argument, NULL, KEY_SET},
     "--set SECTION.KEY=VALUE",
     "Override one setting; may be repeated"},
    {{"json", no_argument, NULL, FLAG_BASE + OPTION_JSON}, "--json", "Print the result as JSON"},
    {{"no-wait", no_argument, NULL, FLAG_BASE + OPTION_NO_WAIT},
     "--no-wait",
     "Return as soon as the work has started"},
    {{"host", required_argument, NULL, FLAG_BASE + OPTION_HOST},
     "--host HOST",
     "Choose the URLs of HOST; .HOST takes its subdomains too"},
    {{"prefix", required_argument, NULL, FLAG_BASE + OPTION_PREFIX},
     "--prefix URL",
     "Choose the URLs that start with URL"},
    {{"pattern", required_argument, NULL, FLAG_BASE + OPTION_PATTERN},
     "--pattern REGEX",
     "Choose the URLs in which REGEX is found"},
    {{"parallel", required_argument, NULL, FLAG_BASE + OPTION_PARALLEL},
     "--parallel N",
     "Fetch N URLs at a time; the default is 4"},
    {{"pin", no_argument, NULL, FLAG_BASE + OPTION_PIN}, "--pin", "Pin the URLs too"},
    {{"root-key", required_argument, NULL, FLAG_BASE + OPTION_ROOT_KEY},
     "--root-key PATH",
     "Where the root's key is, which the server never needs"},
    {{"client", required_argument, NULL, FLAG_BASE + OPTION_CLIENT},
     "--client ADDRESS",
     "Apply the rules for the client at this IP address"},
    {{"user", required_argument, NULL, FLAG_BASE + OPTION_USER},
     "--user NAME",
     "Apply the rules for this user"},
    {{"method", required_argument, NULL, FLAG_BASE + OPTION_METHOD},
     "--method METHOD",
     "Apply the rules for this method, not GET; CONNECT is a tunnel"},
    {{"help", no_argument, NULL, FLAG_BASE + OPTION_HELP}, "-h, --help", "Show this help"},
    {{"version", no_argument, NULL, FLAG_BASE + OPTION_VERSION}, "--version", "Show the version"},
};

struct command_line {
    struct invocation invocation;
    const char **overrides, **words; /* each with room for every argument */
    size_t word_count;
    char fault[256]; /* the first one */
};

static unsigned flag_of(int key)
{
    return key > FLAG_BASE ? (unsigned)(key - FLAG_BASE) : 0;
}

/* Help */

static const char *synopsis(const struct command *command, char *text, size_t size)
{
    bool is_optional = command->arity & MAY_BE_ABSENT;
    snprintf(text, size, "%s%s%s%s%s%s", command->name, command->argument ? " " : "",
             is_optional ? "[" : "", command->argument ? command->argument : "",
             is_optional ? "]" : "", command->arity & MAY_REPEAT ? "..." : "");
    return text;
}

static void print_options(unsigned flags)
{
    printf("\nOptions:\n");
    for (const struct option_entry *entry = options; entry < options + COUNT_OF(options); entry++) {
        if ((flag_of(entry->getopt.val) & ~flags) == 0)
            printf("  %-24s %s\n", entry->usage, entry->help);
    }
    printf("\nExit status: 0 done, 1 failed, 2 wrong usage, 3 server not running%s%s.\n",
           flags & OPTION_NO_WAIT ? ", 4 damage beyond repair" : "",
           flags & OPTION_PARALLEL ? ", 5 some not cached or pinned" : "");
}

static void print_help(const struct command *command)
{
    char text[64];
    if (command != &serving) {
        printf("Usage: wisecache %s [OPTION]...\n\n%s.\n%s\n", synopsis(command, text, sizeof text),
               command->summary, command->details);
        print_options(command->flags | OPTION_HELP);
        return;
    }
    printf("Usage: wisecache [-c FILE] [--set SECTION.KEY=VALUE]...\n"
           "       wisecache COMMAND [OPTION]... [ARGUMENT]...\n\n"
           "A caching HTTP proxy. With no command, it serves in the foreground until SIGTERM.\n\n"
           "Commands, each with a --help of its own:\n");
    for (command = commands; command < commands + COUNT_OF(commands); command++)
        printf("  %-20s %s\n", synopsis(command, text, sizeof text), command->summary);
    print_options(UNIVERSAL_FLAGS | OPTION_JSON);
}

/* Parsing */

static void note_fault(struct command_line *line, const char *word, const char *fault)
{
    if (line->fault[0] == '\0')
        snprintf(line->fault, sizeof line->fault, "%.100s %s", word, fault);
}

/* Where the value of an option that may be given once is kept. NULL for any other option. */
static const char **place_of(struct invocation *invocation, int key)
{
    switch (key) {
    case 'c':
        return &invocation->config_path;
    case FLAG_BASE + OPTION_HOST:
        return &invocation->host;
    case FLAG_BASE + OPTION_PREFIX:
        return &invocation->prefix;
    case FLAG_BASE + OPTION_PATTERN:
        return &invocation->pattern;
    case FLAG_BASE + OPTION_PARALLEL:
        return &invocation->parallel;
    case FLAG_BASE + OPTION_CLIENT:
        return &invocation->client;
    case FLAG_BASE + OPTION_USER:
        return &invocation->user;
    case FLAG_BASE + OPTION_METHOD:
        return &invocation->method;
    case FLAG_BASE + OPTION_ROOT_KEY:
        return &invocation->root_key;
    default:
        return NULL;
    }
}

/* An empty value is most likely an unset variable of the shell, and must not choose everything. */
static void take_value(struct command_line *line, const char **place, const char *word)
{
    if (*place)
        note_fault(line, word, "is given twice");
    else if (optarg[0] == '\0')
        note_fault(line, word, "needs a value");
    else
        *place = optarg;
}

/* It reads on after a fault, because a later --json decides how that is reported. */
static void parse(struct command_line *line, int argc, char **argv)
{
    struct option table[COUNT_OF(options) + 1] = {0};
    for (size_t i = 0; i < COUNT_OF(options); i++)
        table[i] = options[i].getopt;

    for (int at = optind, key; (key = getopt_long(argc, argv, "-:c:h", table, NULL)) != -1;
         at = optind) {
        const char **place = place_of(&line->invocation, key);
        line->invocation.flags |= key == 'h' ? OPTION_HELP : flag_of(key);
        if (key == KEY_ARGUMENT)
            line->words[line->word_count++] = optarg;
        else if (key == KEY_SET)
            line->overrides[line->invocation.override_count++] = optarg;
        else if (key == ':' || key == '?')
            note_fault(line, argv[at], key == ':' ? "needs a value" : "is not an option");
        else if (place)
            take_value(line, place, argv[at]);
    }
    while (optind < argc) /* after "--" */
        line->words[line->word_count++] = argv[optind++];
}

static const struct command *find_command(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(name, commands[i].name) == 0)
            return &commands[i];
    }
    return NULL;
}

static enum exit_code refuse_unknown(const struct command_line *line)
{
    const char *word = line->words[0];
    if (strchr(word, '/') || str_ends_with(str_of(word), STR(".conf")))
        return command_fail(&line->invocation, EXIT_USAGE,
                            "\"%s\" is not a command. A file of settings goes after -c.", word);
    struct nearest nearest = {.word = str_of(word)};
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        nearest_consider(&nearest, commands[i].name);
    return command_fail(&line->invocation, EXIT_USAGE,
                        "\"%s\" is not a command; the nearest is \"%s\". See wisecache --help.",
                        word, nearest.best);
}

static void check_usage(struct command_line *line, const struct command *command)
{
    char fault[128];
    for (const struct option_entry *entry = options; entry < options + COUNT_OF(options); entry++) {
        snprintf(fault, sizeof fault, "does not apply to %s", command->name);
        if (flag_of(entry->getopt.val) & line->invocation.flags & ~command->flags)
            note_fault(line, entry->usage, fault);
    }
    size_t count = line->invocation.argument_count;
    if (!command->argument && count > 0) {
        note_fault(line, command->name, "takes no arguments");
    } else if (command->argument && count != 1 &&
               !(command->arity & (count == 0 ? MAY_BE_ABSENT : MAY_REPEAT | MAY_HAVE_MORE))) {
        snprintf(fault, sizeof fault, "%s %s", count == 0 ? "needs a" : "takes only one",
                 command->argument);
        note_fault(line, command->name, fault);
    }
}

/* Running */

static enum exit_code load_and_run(const struct command_line *line, const struct command *command)
{
    struct invocation invocation = line->invocation;
    struct buf errors = {0};
    struct config *config = config_load(invocation.config_path, invocation.overrides,
                                        invocation.override_count, &errors);
    if (!config)
        return command_fail_with_lines(&line->invocation, &errors);
    buf_free(&errors);

    invocation.config = config;
    enum exit_code code =
        command == &serving ? serve(&invocation, config) : command->run(&invocation);
    config_free(config);
    return code;
}

static enum exit_code dispatch(struct command_line *line)
{
    if (line->word_count > 0 && strcmp(line->words[0], "help") == 0) {
        line->invocation.flags |= OPTION_HELP;
        line->words++;
        line->word_count--;
    }
    const struct command *command = line->word_count > 0 ? find_command(line->words[0]) : &serving;
    if (!command)
        return refuse_unknown(line);
    if (line->invocation.flags & UNIVERSAL_FLAGS) {
        if (line->invocation.flags & OPTION_HELP)
            print_help(command);
        else
            printf("wisecache " WISECACHE_VERSION "\n");
        return fflush(stdout) == 0 ? EXIT_DONE : EXIT_FAILED;
    }

    bool is_named = command != &serving;
    line->invocation.arguments = line->words + is_named;
    line->invocation.argument_count = line->word_count - is_named;
    check_usage(line, command);
    if (line->fault[0] != '\0')
        return command_fail(&line->invocation, EXIT_USAGE, "%s. See wisecache %s%s--help.",
                            line->fault, is_named ? command->name : "", is_named ? " " : "");
    return load_and_run(line, command);
}

int cli_main(int argc, char **argv)
{
    struct command_line line = {0};
    const char **room = calloc(2 * (size_t)argc, sizeof *room);
    if (!room)
        return command_fail(&line.invocation, EXIT_FAILED, "there is not enough memory.");
    line.invocation.overrides = line.overrides = room;
    line.words = room + argc;
    parse(&line, argc, argv);
    enum exit_code code = dispatch(&line);
    free(room);
    return code;
}
