#include "vfs/options.h"

#include "base/parse.h"
#include "vfs/host.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static int parse_io(const char *value, struct ow_settings *out)
{
    static const char *const names[] = {[OW_IO_AUTO] = "auto",
                                        [OW_IO_SYNC] = "sync",
                                        [OW_IO_URING] = "uring",
                                        [OW_IO_EMMC] = "emmc"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        if (strcasecmp(value, names[i]) == 0) {
            out->options.io = (enum ow_io)i;
            return OW_OK;
        }
    }
    return ow_fail(OW_INVALID, "it must be auto, sync, uring or emmc");
}

static int parse_memory(const char *value, struct ow_settings *out)
{
    return ow_parse_size(value, OW_IN_MIB, OW_MEMORY_LEAST_MIB, OW_MEMORY_MOST_MIB,
                         &out->options.memory_mib);
}

static int parse_log_size(const char *value, struct ow_settings *out)
{
    return ow_parse_size(value, OW_IN_MIB, 1, OW_LOG_MOST_MIB, &out->options.log_mib);
}

static int parse_commit_unit(const char *value, struct ow_settings *out)
{
    uint32_t *unit = &out->options.commit_unit;
    OW_TRY(ow_parse_size(value, OW_IN_BYTES, 512, 65536, unit));
    return *unit & (*unit - 1) ? ow_fail(OW_INVALID, "it must be a power of two") : OW_OK;
}

static int parse_journal(const char *value, struct ow_settings *out)
{
    if (!value[0] || strlen(value) > OW_LOG_PATH_MAX)
        return ow_fail(OW_INVALID, "it must be a path of at most %d bytes", OW_LOG_PATH_MAX);
    memcpy(out->log_path, value, strlen(value) + 1);
    out->options.log_path = out->log_path;
    return OW_OK;
}

static int parse_flush_interval(const char *value, struct ow_settings *out)
{
    return ow_parse_count(value, "seconds", 0, OW_FLUSH_INTERVAL_MOST_S,
                          &out->options.flush_interval_s);
}

static int parse_group_commit(const char *value, struct ow_settings *out)
{
    return ow_parse_boolean(value, &out->options.group_commit);
}

/* A row here is all that an option needs, also to be a flag of `onewrite run`. */
static const struct ow_option options[] = {
    {"io", "ONEWRITE_IO", "KIND", "auto, sync, uring or emmc", parse_io},
    {"memory", "ONEWRITE_MEMORY", "SIZE", "for caches and buffers (default 64M)", parse_memory},
    {"log_size", "ONEWRITE_LOG_SIZE", "SIZE", "most that the log grows to (default 32M)",
     parse_log_size},
    {"commit_unit", "ONEWRITE_COMMIT_UNIT", "SIZE", "what a new container pads synced commits to",
     parse_commit_unit},
    {"journal", "ONEWRITE_JOURNAL", "PATH", "where a second log has moved to", parse_journal},
    {"flush_interval", "ONEWRITE_FLUSH_INTERVAL", "SECONDS",
     "write commits together; a power cut loses that much", parse_flush_interval},
    {"group_commit", "ONEWRITE_GROUP_COMMIT", "BOOLEAN",
     "let the writers of a WAL database share flushes", parse_group_commit},
};

enum {
    OPTION_COUNT = sizeof options / sizeof *options
};

_Static_assert(OPTION_COUNT <= (int)OW_OPTIONS_MAX, "raise OW_OPTIONS_MAX");

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static char configured[OPTION_COUNT][OW_LOG_PATH_MAX + 1];

const struct ow_option *ow_option_at(size_t index)
{
    return index < OPTION_COUNT ? &options[index] : NULL;
}

int ow_settings_want_default(bool *out)
{
    const char *value = secure_getenv("ONEWRITE_DEFAULT");
    *out = false;
    int rc = value && value[0] ? ow_parse_boolean(value, out) : OW_OK;
    return rc == OW_OK ? OW_OK : ow_fail_within(rc, "bad option ONEWRITE_DEFAULT=%.64s", value);
}

static int parse(const struct ow_option *option, const char *source, const char *value,
                 struct ow_settings *out)
{
    int rc = option->parse(value, out);
    return rc == OW_OK ? OW_OK : ow_fail_within(rc, "bad option %s=%.64s", source, value);
}

static int resolve(size_t index, const char *uri, struct ow_settings *out)
{
    const struct ow_option *option = &options[index];
    const char *value = uri ? sqlite3_uri_parameter(uri, option->name) : NULL;
    if (value)
        return parse(option, option->name, value, out);
    pthread_mutex_lock(&mutex);
    bool is_configured = configured[index][0];
    int rc = is_configured ? option->parse(configured[index], out) : OW_OK;
    pthread_mutex_unlock(&mutex);
    value = is_configured ? NULL : secure_getenv(option->variable);
    return value && value[0] ? parse(option, option->variable, value, out) : rc;
}

int ow_settings_resolve(const char *uri, struct ow_settings *out)
{
    out->options = (struct ow_options){0};
    for (size_t i = 0; i < OPTION_COUNT; i++)
        OW_TRY(resolve(i, uri, out));
    /* The preload has no load that could fail, so this is where its users hear of a bad value. */
    bool unused;
    return ow_settings_want_default(&unused);
}

static int refuse_name(const char *name)
{
    char known[OW_ERROR_TEXT_BYTES];
    size_t used = 0;
    for (size_t i = 0; i < OPTION_COUNT && used < sizeof known; i++) {
        const char *joint = i + 1 < OPTION_COUNT ? ", " : " and ";
        used += (size_t)snprintf(known + used, sizeof known - used, "%s%s", i ? joint : "",
                                 options[i].name);
    }
    return ow_fail(OW_INVALID, "unknown option %.64s: there are %s", name ? name : "NULL", known);
}

int ow_settings_configure(const char *name, const char *value)
{
    for (size_t i = 0; name && i < OPTION_COUNT; i++) {
        if (strcmp(name, options[i].name) != 0)
            continue;
        struct ow_settings checked;
        if (value)
            OW_TRY(parse(&options[i], name, value, &checked));
        if (value && strlen(value) > OW_LOG_PATH_MAX)
            return ow_fail(OW_INVALID, "bad option %s: the value is too long", name);
        pthread_mutex_lock(&mutex);
        memcpy(configured[i], value ? value : "", value ? strlen(value) + 1 : 1);
        pthread_mutex_unlock(&mutex);
        return OW_OK;
    }
    return refuse_name(name);
}
