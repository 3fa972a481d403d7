#include "tool/syntax.h"

#include "base/error.h"
#include "base/parse.h"

#include <stdio.h>
#include <string.h>

static bool includes(uint64_t set, size_t option)
{
    return (set >> option & 1) != 0;
}

const struct command *syntax_find(const char *name)
{
    for (const struct command *command = commands; name && command->name; command++)
        if (strcmp(command->name, name) == 0)
            return command;
    return NULL;
}

/* Of "--name" or "--name=value". OPTION_COUNT if there is none. */
static size_t find_option(const char *word)
{
    size_t length = strcspn(word, "=");
    size_t id = 0;
    while (id < OPTION_COUNT &&
           (strlen(options[id].name) != length || strncmp(options[id].name, word, length) != 0))
        id++;
    return id;
}

/* A lone "-" is an operand. */
static bool is_option(const char *word)
{
    return word[0] == '-' && word[1] != '\0';
}

/* The same among the library's options, where "-" may stand for "_". OW_OPTIONS_MAX if none. */
static size_t find_setting(const struct command *command, const char *word)
{
    if (!command->runs_program || strncmp(word, "--", 2) != 0)
        return OW_OPTIONS_MAX;
    for (size_t id = 0; ow_option_at(id); id++) {
        const char *name = ow_option_at(id)->name;
        const char *at = word + 2;
        while (*name && (*at == *name || (*at == '-' && *name == '_')))
            at++, name++;
        if (!*name && (!*at || *at == '='))
            return id;
    }
    return OW_OPTIONS_MAX;
}

/* Whether the word after a library option is its value. A boolean may go without, and `true` and
 * `yes` are also programs, so its value counts only if another option or `--` follows. */
static bool value_follows(size_t id, char *const *words)
{
    bool unused;
    if (strchr(words[0], '=') || !words[1])
        return false;
    return strcmp(ow_option_at(id)->value, "BOOLEAN") != 0 ||
           (words[2] && is_option(words[2]) && ow_parse_boolean(words[1], &unused) == OW_OK);
}

bool syntax_mentions(const struct command *command, char **words, const char *word)
{
    for (; *words && strcmp(*words, "--") != 0; words++) {
        if (strcmp(*words, word) == 0)
            return true;
        if (!command || !command->runs_program)
            continue;
        if (!is_option(*words))
            break;
        size_t id = find_setting(command, *words);
        if (id < OW_OPTIONS_MAX && value_follows(id, words))
            words++;
    }
    return false;
}

static int parse_setting(size_t id, char ***cursor, struct request *request)
{
    const char *word = **cursor;
    const char *equals = strchr(word, '=');
    const char *value = strcmp(ow_option_at(id)->value, "BOOLEAN") == 0 ? "1" : "";
    if (equals)
        value = equals + 1;
    else if (value_follows(id, *cursor))
        value = *++*cursor;
    request->settings[id] = value;
    return value[0] ? OW_OK
                    : ow_fail(OW_INVALID, "%.*s needs a value", (int)strcspn(word, "="), word);
}

/* Takes the option at **cursor, and leaves *cursor at the last word that it used. */
static int parse_option(const struct command *command, char ***cursor, struct request *request)
{
    const char *word = **cursor;
    size_t id = find_setting(command, word);
    if (id < OW_OPTIONS_MAX)
        return parse_setting(id, cursor, request);
    id = find_option(word);
    if (id == OPTION_COUNT || !includes(command->allowed, id))
        return ow_fail(OW_INVALID, "%s has no option '%s'", command->name, word);
    const char *equals = strchr(word, '=');
    if (options[id].value[0] == '\0') {
        request->options[id] = "";
        return equals ? ow_fail(OW_INVALID, "%s takes no value", options[id].name) : OW_OK;
    }
    const char *value = equals ? equals + 1 : *++*cursor;
    if (!value || value[0] == '\0')
        return ow_fail(OW_INVALID, "%s needs a value", options[id].name);
    request->options[id] = value;
    return OW_OK;
}

int syntax_parse(const struct command *command, char **words, struct request *request)
{
    *request = (struct request){.operands = words};
    for (bool options_ended = false; *words; words++) {
        if (!options_ended && strcmp(*words, "--") == 0) {
            options_ended = true;
        } else if (!options_ended && is_option(*words)) {
            OW_TRY(parse_option(command, &words, request));
        } else if (request->operand_count < command->most_operands) {
            request->operands[request->operand_count++] = *words;
            options_ended = options_ended || command->runs_program;
        } else {
            return ow_fail(OW_INVALID, "'%s' is one argument too many", *words);
        }
    }
    request->operands[request->operand_count] = NULL;
    bool is_complete = request->operand_count >= command->least_operands;
    for (size_t id = 0; id < OPTION_COUNT; id++)
        is_complete = is_complete && (request->options[id] || !includes(command->required, id));
    if (!is_complete)
        return ow_fail(OW_INVALID, "%s needs %s", command->name, command->usage);
    return command->validate ? command->validate(request) : OW_OK;
}

static void print_options(uint64_t set)
{
    if (set)
        puts("\nOptions:");
    for (size_t id = 0; id < OPTION_COUNT; id++)
        if (includes(set, id))
            printf("  %s %-*s %s\n", options[id].name, 20 - (int)strlen(options[id].name),
                   options[id].value, options[id].summary);
}

static void print_settings(void)
{
    for (size_t id = 0; ow_option_at(id); id++) {
        const struct ow_option *option = ow_option_at(id);
        fputs("  --", stdout);
        for (const char *at = option->name; *at; at++)
            putchar(*at == '_' ? '-' : *at);
        printf(" %-*s %s\n", 18 - (int)strlen(option->name), option->value, option->summary);
    }
}

void syntax_print_help(const struct command *command)
{
    if (command) {
        const char *hint = command->allowed ? " [OPTION...]" : "";
        printf("Usage: onewrite %s%s %s%s\n  %s\n", command->name,
               command->runs_program ? hint : "", command->usage, command->runs_program ? "" : hint,
               command->summary);
        print_options(command->allowed);
        if (command->runs_program)
            print_settings();
        return;
    }
    puts("Usage: onewrite COMMAND [OPTION...]\n"
         "       onewrite [COMMAND] --help | --version\n\nCommands:");
    for (command = commands; command->name; command++)
        printf("  %s %-*s %s\n", command->name, 28 - (int)strlen(command->name), command->usage,
               command->summary);
    print_options(UINT64_MAX);
    puts("\nA container is a file or a block device. CONTAINER/name is one of its databases,\n"
         "and the bare path is its default database.\n"
         "Exit status: 0 fine, 1 failed or damaged, 2 wrong usage. See onewrite(1).");
}
