/* The tables of commands and options, and the exit codes. */
#include "ext/onewrite.h"
#include "journal/store.h"
#include "tool/progress.h"
#include "tool/syntax.h"
#include "tool/text.h"

#include <signal.h>
#include <sqlite3.h>
#include <stdlib.h>

#define SECOND_LOG (WITH(JOURNAL) | WITH(JOURNAL_SIZE) | WITH(PMEM) | WITH(FORCE_VOLATILE))

enum {
    EXIT_USAGE = 2
};

const struct option options[OPTION_COUNT] = {
    [OPTION_FORCE] = {"--force", "", "overwrite what is there, unless it is in use"},
    [OPTION_JSON] = {"--json", "", "print JSON"},
    [OPTION_BACK] = {"--back", "", "turn a container into an ordinary database"},
    [OPTION_JOURNAL] = {"--journal", "PATH", "keep the log on this device or file"},
    [OPTION_JOURNAL_SIZE] = {"--journal-size", "MIB",
                             "size of that log, if it is a file (default 16)"},
    [OPTION_PMEM] = {"--pmem", "", "map that log even if it is not on persistent memory"},
    [OPTION_FORCE_VOLATILE] = {"--force-volatile", "",
                               "accept a log on storage that a restart empties"},
    [OPTION_QUIET] = {"--quiet", "", "do not check whether the preload will take"},
    [OPTION_FOLLOW] = {"--follow", "", "go on until SIGTERM or SIGINT, then store a last point"},
    [OPTION_EVERY] = {"--every", "SECONDS", "how often to look for changes (default 10)"},
    [OPTION_KEEP] = {"--keep", "DURATION", "thin old points, and drop those older, such as 30d"},
    [OPTION_AT] = {"--at", "TIME", "an ISO 8601 time, a distance such as 10m, or point:NUMBER"},
};

static int validate_help(const struct request *request)
{
    const char *name = request->operands[0];
    return !name || syntax_find(name) ? OW_OK
                                      : ow_fail(OW_INVALID, "there is no command '%s'", name);
}

static int command_help(const struct request *request)
{
    syntax_print_help(syntax_find(request->operands[0]));
    return OW_OK;
}

const struct command commands[] = {
    {"convert", "FILE...", "turn a database into a container, in place", command_convert,
     .least_operands = 1, .most_operands = ANY_NUMBER, .allowed = WITH(BACK)},
    {"doctor", "PATH", "say what could be better about a place", command_doctor,
     .least_operands = 1, .most_operands = 1, .allowed = WITH(JSON)},
    {"run", "-- COMMAND...", "start a program with onewrite as its default VFS", command_run,
     .least_operands = 1, .most_operands = ANY_NUMBER, .allowed = WITH(QUIET),
     .validate = validate_run, .runs_program = true},
    {"import", "SOURCE.db TARGET", "copy a database into a container", command_import,
     .least_operands = 2, .most_operands = 2, .allowed = WITH(FORCE)},
    {"export", "SOURCE TARGET.db", "copy a database out to an ordinary file, or to -",
     command_export, .least_operands = 2, .most_operands = 2, .allowed = WITH(FORCE)},
    {"backup", "SOURCE FOLDER", "store what has changed in a database", command_backup,
     .least_operands = 2, .most_operands = 2, .allowed = WITH(FOLLOW) | WITH(EVERY) | WITH(KEEP),
     .validate = validate_backup},
    {"restore", "FOLDER TARGET.db", "make an ordinary database of a backup", command_restore,
     .least_operands = 2, .most_operands = 2, .allowed = WITH(FORCE) | WITH(AT),
     .validate = validate_restore},
    {"verify", "FOLDER", "prove that every point of a backup restores", command_verify,
     .least_operands = 1, .most_operands = 1},
    {"history", "FOLDER", "list a backup's points, and its last check", command_history,
     .least_operands = 1, .most_operands = 1, .allowed = WITH(JSON)},
    {"salvage", "SOURCE TARGET.db", "export what is readable, and list what is lost",
     command_salvage, .least_operands = 2, .most_operands = 2, .allowed = WITH(FORCE)},
    {"check", "TARGET", "verify checksums and space accounting", command_check, .least_operands = 1,
     .most_operands = 1, .allowed = WITH(JSON)},
    {"info", "TARGET", "show format, space, wear and the device", command_info, .least_operands = 1,
     .most_operands = 1, .allowed = WITH(JSON)},
    {"ls", "TARGET", "list the databases", command_ls, .least_operands = 1, .most_operands = 1,
     .allowed = WITH(JSON)},
    {"log", "TARGET", "list the records in the log", command_log, .least_operands = 1,
     .most_operands = 1},
    {"rm", "CONTAINER/name", "delete a database", command_rm, .least_operands = 1,
     .most_operands = 1},
    {"compact", "TARGET", "give space back and scrub deleted data", command_compact,
     .least_operands = 1, .most_operands = 1},
    {"format", "TARGET", "make an empty container of a device or file", command_format,
     .least_operands = 1, .most_operands = 1, .allowed = WITH(FORCE) | SECOND_LOG,
     .validate = validate_second_log},
    {"attach", "TARGET --journal PATH", "move the log to a second device", command_attach,
     .least_operands = 1, .most_operands = 1, .allowed = WITH(FORCE) | SECOND_LOG,
     .required = WITH(JOURNAL), .validate = validate_second_log},
    {"detach", "TARGET", "drain the second log and let go of it", command_detach,
     .least_operands = 1, .most_operands = 1},
    {"help", "[COMMAND]", "explain the tool or one command", command_help, .least_operands = 0,
     .most_operands = 1, .validate = validate_help},
    {0},
};

static int usage_error(const struct command *command)
{
    text_say("%s", ow_error_text());
    fprintf(stderr, "Try 'onewrite %s%s--help'.\n", command ? command->name : "",
            command ? " " : "");
    return EXIT_USAGE;
}

static int finish(int rc)
{
    progress_clear();
    if ((fflush(stdout) != 0 || ferror(stdout)) && rc == OW_OK)
        rc = ow_fail(OW_IO, "cannot write to standard output");
    progress_deliver_signal();
    if (rc != OW_OK)
        text_say("%s", ow_error_text());
    return rc == OW_OK ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    char **words = argc > 0 ? argv + 1 : argv;
    const struct command *command = syntax_find(words[0]);
    char **rest = command ? words + 1 : words;
    if (syntax_mentions(command, rest, "--help") || syntax_mentions(command, rest, "-h")) {
        syntax_print_help(command);
        return finish(OW_OK);
    }
    if (syntax_mentions(command, rest, "--version")) {
        printf("onewrite %s (container format %d, SQLite %s)\n", ONEWRITE_VERSION,
               OW_FORMAT_VERSION, sqlite3_libversion());
        return finish(OW_OK);
    }
    if (!command) {
        if (words[0])
            ow_error_set("there is no command '%s'", words[0]);
        else
            ow_error_set("a command is missing");
        return usage_error(NULL);
    }
    struct request request;
    if (syntax_parse(command, rest, &request) != OW_OK)
        return usage_error(command);
    /* A limit on file size is then an error like a full disk, and is cleaned up after.
     * Another program would inherit that. */
    if (!command->runs_program)
        signal(SIGXFSZ, SIG_IGN);
    return finish(command->run(&request));
}
