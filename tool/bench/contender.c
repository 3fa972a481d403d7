#include "tool/bench/contender.h"

#include "ext/onewrite.h"
#include "journal/admin.h"
#include "tool/bench/support.h"

#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>

enum {
    SECOND_LOG_BYTES = 16 << 20
};

const struct mode modes[MODE_COUNT] = {
    [MODE_DELETE] = {"delete", "DELETE/FULL", "delete", "FULL",
                     "rollback journal (SQLite's default), every commit durable"},
    [MODE_WAL] = {"wal", "WAL/FULL", "wal", "FULL", "WAL, every commit durable"},
    [MODE_NORMAL] = {"normal", "WAL/NORMAL", "wal", "NORMAL",
                     "WAL at synchronous=NORMAL: a power cut can lose the last commits"},
};

static void parse_option(struct contender *contender, const char *word)
{
    if (contender->option_count == CONTENDER_OPTIONS)
        die_usage("%s has more than %d options", contender->name, CONTENDER_OPTIONS);
    char *name = contender->options[contender->option_count].name;
    char *value = contender->options[contender->option_count].value;
    char excess;
    if (sscanf(word, "%31[^=]=%31s%c", name, value, &excess) != 2 ||
        onewrite_configure(name, value) != SQLITE_OK)
        die_usage("%s: '%s' is neither a switch nor a valid option", contender->name, word);
    onewrite_configure(name, NULL);
    contender->option_count++;
}

static void parse_switch(struct contender *contender, const char *word)
{
    if (contender->engine != ENGINE_ONEWRITE)
        die_usage("%s: only onewrite has switches", contender->name);
    if (strcmp(word, "no-deltas") == 0)
        contender->tuning.no_deltas = true;
    else if (strcmp(word, "no-policy") == 0)
        contender->tuning.no_policy = true;
    else if (strcmp(word, "no-coalition") == 0)
        contender->tuning.no_coalition = true;
    else if (strcmp(word, "flush-ahead") == 0)
        contender->tuning.flush_order = OW_FLUSH_AHEAD;
    else if (strcmp(word, "flush-at-end") == 0)
        contender->tuning.flush_order = OW_FLUSH_AT_END;
    else if (strcmp(word, "second-log") == 0)
        contender->second_log = true;
    else if (strcmp(word, "guest") == 0)
        contender->guest = true;
    else if (strcmp(word, "backup") == 0)
        contender->backup = true;
    else
        parse_option(contender, word);
}

static void parse_base(struct contender *contender, char *base)
{
    const char *engine = strsep(&base, "-");
    if (strcmp(engine, "limit") == 0 && !base) {
        contender->engine = ENGINE_LIMIT;
        return;
    }
    contender->engine = strcmp(engine, "stock") == 0 ? ENGINE_STOCK : ENGINE_ONEWRITE;
    if (base && (contender->engine == ENGINE_STOCK || strcmp(engine, "onewrite") == 0)) {
        for (contender->mode = 0; contender->mode < MODE_COUNT; contender->mode++) {
            if (strcmp(base, modes[contender->mode].name) == 0)
                return;
        }
    }
    die_usage("there is no contender '%s'; --help lists them", contender->name);
}

struct contender contender_parse(const char *name)
{
    struct contender contender = {.name = name};
    char *copy = string_of("%s", name);
    char *rest = copy;
    parse_base(&contender, strsep(&rest, "+"));
    while (rest)
        parse_switch(&contender, strsep(&rest, "+"));
    free(copy);
    return contender;
}

char *contender_describe(const struct contender *contender)
{
    if (contender->engine == ENGINE_LIMIT)
        return string_of("A yardstick: SQLite in memory, and one durable 4 KiB write a commit");
    for (size_t i = 0; i < contender->option_count; i++) {
        const char *value = contender->options[i].value;
        if (strcmp(contender->options[i].name, "flush_interval") == 0 && strcmp(value, "0") != 0)
            return string_of("onewrite, writing every %s s: a power cut can lose that much", value);
    }
    const char *switches = strchr(contender->name, '+');
    return string_of("%s, %s%s%s", contender->engine == ENGINE_STOCK ? "SQLite alone" : "onewrite",
                     modes[contender->mode].meaning, switches ? ", with " : "",
                     switches ? switches + 1 : "");
}

void contender_enter(const struct contender *contender)
{
    if (contender->engine != ENGINE_ONEWRITE)
        return;
    ow_tuning = contender->tuning;
    int rc = onewrite_register(0);
    for (size_t i = 0; i < contender->option_count && rc == SQLITE_OK; i++)
        rc = onewrite_configure(contender->options[i].name, contender->options[i].value);
    if (rc != SQLITE_OK)
        die("%s: %s", contender->name, sqlite3_errstr(rc));
}

void contender_become_guest(void)
{
    if (unshare(CLONE_NEWNS) != 0 || mount("none", "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
        mount("tmpfs", "/dev/shm", "tmpfs", 0, NULL) != 0)
        die("+guest needs a mount namespace, which takes root: %s", strerror(errno));
}

struct db contender_db(const struct contender *contender, const char *path)
{
    bool in_memory = contender->engine == ENGINE_LIMIT;
    return (struct db){
        .path = in_memory ? ":memory:" : path,
        .vfs = contender->engine == ENGINE_ONEWRITE ? "onewrite" : "unix",
        .journal_mode = in_memory ? "memory" : modes[contender->mode].journal_mode,
        .synchronous = modes[contender->mode].synchronous,
    };
}

void contender_attach_log(const char *path, const char *log_path)
{
    struct ow_dev *log;
    if (ow_dev_open(log_path, OW_DEV_READ, OW_IO_SYNC, &log) != OW_OK)
        die("%s", ow_error_text());
    bool mapped = (OW_HAVE_PMEM && log->info.is_volatile) || ow_dev_is_pmem(log_path);
    log->ops->close(log);

    struct ow_options options = {0};
    struct ow_store *store;
    if (ow_store_format(path, &options) != OW_OK ||
        ow_store_open(path, &options, &store) != OW_OK ||
        ow_store_attach_log(store, log_path, SECOND_LOG_BYTES, mapped, true) != OW_OK)
        die("cannot attach a second log: %s", ow_error_text());
    ow_store_close(store);
}
