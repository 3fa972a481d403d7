/* The command line: parsing, help and exit codes. */
#include "ext/onewrite.h"
#include "journal/store.h"
#include "tool/command.h"
#include "tool/progress.h"
#include "tool/text.h"

#include <signal.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

enum {
    EXIT_USAGE = 2,
    JOURNAL_MIB_DEFAULT = 16,
    JOURNAL_MIB_MAX = 1024,
};

enum flag {
    FORCE = 1 << 0,
    JSON = 1 << 1,
    JOURNAL = 1 << 2,
    JOURNAL_SIZE = 1 << 3,
    PMEM = 1 << 4,
    FORCE_VOLATILE = 1 << 5,
    SECOND_LOG = JOURNAL | JOURNAL_SIZE | PMEM | FORCE_VOLATILE,
};

static const struct option {
    enum flag flag;
    const char *name;
    const char *value; /* what it takes, or "" */
    const char *summary;
} options[] = {
    {FORCE, "--force", "", "overwrite what is there, unless it is in use"},
    {JSON, "--json", "", "print JSON"},
    {JOURNAL, "--journal", "PATH", "keep the log on this device or file"},
    {JOURNAL_SIZE, "--journal-size", "MIB", "size of that log, if it is a file (default 16)"},
    {PMEM, "--pmem", "", "map that log even if it is not on persistent memory"},
    {FORCE_VOLATILE, "--force-volatile", "", "accept a log on storage that a restart empties"},
};

static const struct command {
    const char *name;
    const char *usage;
    size_t operand_count;
    unsigned allowed;
    unsigned required;
    int (*run)(const struct request *request);
    const char *summary;
} commands[] = {
    {"import", "SOURCE.db TARGET", 2, FORCE, 0, command_import, "copy a database into a container"},
    {"export", "SOURCE TARGET.db", 2, FORCE, 0, command_export,
     "copy a database out to an ordinary file"},
    {"salvage", "SOURCE TARGET.db", 2, FORCE, 0, command_salvage,
     "export what is readable, and list what is lost"},
    {"check", "TARGET", 1, 0, 0, command_check, "verify checksums and space accounting"},
    {"info", "TARGET", 1, JSON, 0, command_info, "show format, space, wear and the device"},
    {"ls", "TARGET", 1, JSON, 0, command_ls, "list the databases"},
    {"log", "TARGET", 1, 0, 0, command_log, "list the records in the log"},
    {"rm", "CONTAINER/name", 1, 0, 0, command_rm, "delete a database"},
    {"compact", "TARGET", 1, 0, 0, command_compact, "give space back and scrub deleted data"},
    {"format", "TARGET", 1, FORCE | SECOND_LOG, 0, command_format,
     "make an empty container of a device or file"},
    {"attach", "TARGET --journal PATH", 1, FORCE | SECOND_LOG, JOURNAL, command_attach,
     "move the log to a second device"},
    {"detach", "TARGET", 1, 0, 0, command_detach, "drain the second log and let go of it"},
};

static void print_options(unsigned flags)
{
    if (flags)
        puts("\nOptions:");
    for (const struct option *option = options; option < options + COUNT(options); option++)
        if (flags & option->flag)
            printf("  %s %-*s %s\n", option->name, 19 - (int)strlen(option->name), option->value,
                   option->summary);
}

static void print_help(const struct command *command)
{
    if (command) {
        printf("Usage: onewrite %s %s%s\n  %s\n", command->name, command->usage,
               command->allowed ? " [OPTION...]" : "", command->summary);
        print_options(command->allowed);
        return;
    }
    puts("Usage: onewrite COMMAND [OPTION...]\n"
         "       onewrite [COMMAND] --help | --version\n\nCommands:");
    for (command = commands; command < commands + COUNT(commands); command++)
        printf("  %s %-*s %s\n", command->name, 28 - (int)strlen(command->name), command->usage,
               command->summary);
    print_options(~0u);
    puts("\nA container is a file or a block device. CONTAINER/name is one of its databases,\n"
         "and the bare path is its default database.\n"
         "Exit status: 0 fine, 1 failed or damaged, 2 wrong usage. See onewrite(1).");
}

static int parse_mib(const char *text, uint32_t *mib)
{
    char *end;
    unsigned long value = strtoul(text, &end, 10);
    if (text[0] < '1' || text[0] > '9' || *end != '\0' || value > JOURNAL_MIB_MAX)
        return ow_fail(OW_INVALID, "--journal-size takes a number of MiB from 1 to %d, not '%s'",
                       JOURNAL_MIB_MAX, text);
    *mib = (uint32_t)value;
    return OW_OK;
}

/* Takes the option at **cursor, and leaves *cursor at the last word that it used. */
static int parse_option(const struct command *command, char ***cursor, struct request *request,
                        unsigned *seen)
{
    const char *word = **cursor;
    size_t length = strcspn(word, "=");
    const struct option *option = options;
    while (option < options + COUNT(options) &&
           (strlen(option->name) != length || strncmp(option->name, word, length) != 0))
        option++;
    if (option == options + COUNT(options) || !(command->allowed & option->flag))
        return ow_fail(OW_INVALID, "%s has no option '%s'", command->name, word);
    *seen |= option->flag;
    if (option->value[0] == '\0')
        return word[length] ? ow_fail(OW_INVALID, "%s takes no value", option->name) : OW_OK;

    const char *value = word[length] ? word + length + 1 : *++*cursor;
    if (!value || value[0] == '\0')
        return ow_fail(OW_INVALID, "%s needs a value", option->name);
    if (option->flag == JOURNAL_SIZE)
        return parse_mib(value, &request->journal_mib);
    request->journal = value;
    return OW_OK;
}

static int parse_request(const struct command *command, char **words, struct request *request)
{
    *request = (struct request){.journal_mib = JOURNAL_MIB_DEFAULT};
    unsigned seen = 0;
    size_t count = 0;
    for (bool options_ended = false; *words; words++) {
        if (!options_ended && strcmp(*words, "--") == 0)
            options_ended = true;
        else if (!options_ended && **words == '-')
            OW_TRY(parse_option(command, &words, request, &seen));
        else if (count < command->operand_count)
            request->operands[count++] = *words;
        else
            return ow_fail(OW_INVALID, "'%s' is one argument too many", *words);
    }
    if (count < command->operand_count || (command->required & ~seen))
        return ow_fail(OW_INVALID, "%s needs %s", command->name, command->usage);
    if ((seen & SECOND_LOG) && !(seen & JOURNAL))
        return ow_fail(OW_INVALID, "--journal-size, --pmem and --force-volatile need --journal");
    request->force = seen & FORCE;
    request->json = seen & JSON;
    request->pmem = seen & PMEM;
    request->force_volatile = seen & FORCE_VOLATILE;
    return OW_OK;
}

static bool has_word(char **words, const char *word)
{
    for (; *words && strcmp(*words, "--") != 0; words++)
        if (strcmp(*words, word) == 0)
            return true;
    return false;
}

static const struct command *find_command(const char *name)
{
    for (size_t i = 0; name && i < COUNT(commands); i++)
        if (strcmp(commands[i].name, name) == 0)
            return &commands[i];
    return NULL;
}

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
    const struct command *command = find_command(words[0]);
    if (has_word(words, "--help") || has_word(words, "-h")) {
        print_help(command);
        return finish(OW_OK);
    }
    if (has_word(words, "--version")) {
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
    if (parse_request(command, words + 1, &request) != OW_OK)
        return usage_error(command);
    /* A limit on file size is then an error like a full disk, and is cleaned up after. */
    signal(SIGXFSZ, SIG_IGN);
    return finish(command->run(&request));
}
