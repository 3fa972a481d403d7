/* Options: a URI parameter, or else a configured value, or else the environment's ONEWRITE_<NAME>.
 * Every int is a code from base/error.h, and the functions are thread-safe. */
#ifndef OW_OPTIONS_H
#define OW_OPTIONS_H

#include "journal/store.h"

struct ow_settings {
    struct ow_options options;
    char log_path[OW_LOG_PATH_MAX + 1]; /* what options.log_path points to, if it is set */
};

enum {
    OW_OPTIONS_MAX = 16
};

struct ow_option {
    const char *name;
    const char *variable;
    const char
        *value; /* what it takes, for help texts: "SIZE"... A "BOOLEAN" flag may go without. */
    const char *summary;
    int (*parse)(const char *value, struct ow_settings *out);
};

/* NULL past the last. */
const struct ow_option *ow_option_at(size_t index);

/* Reads ONEWRITE_DEFAULT, which only the environment can set. */
int ow_settings_want_default(bool *out);
/* `uri` is a file name from SQLite, or NULL. */
int ow_settings_resolve(const char *uri, struct ow_settings *out);
/* Checks and keeps a value for later calls of ow_settings_resolve; NULL forgets it. */
int ow_settings_configure(const char *name, const char *value);

#endif
