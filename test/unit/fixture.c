#include "test/unit/fixture.h"

#include "ext/onewrite.h"
#include "journal/admin.h"
#include "journal/opening.h"

#include <fcntl.h>
#include <unistd.h>

uint32_t random_below(uint64_t *seed, uint32_t limit)
{
    *seed = *seed * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)((*seed >> 32) * limit >> 32);
}

void random_fill(uint64_t *seed, uint8_t *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++)
        bytes[i] = (uint8_t)random_below(seed, 256);
}

const char *new_file(void)
{
    static char path[32];
    static unsigned serial;
    snprintf(path, sizeof path, "%u.db", ++serial);
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL, 0600);
    CHECK(fd >= 0 && close(fd) == 0);
    return path;
}

static void fail_on_finding(void *context, const char *finding)
{
    CHECK_FAIL("%s: %s", (const char *)context, finding);
}

void check_container(const char *path)
{
    struct ow_store *store;
    CHECK_OK(ow_store_open(path, &(struct ow_options){.read_only = true}, &store));
    CHECK_OK(ow_store_check(store, fail_on_finding, NULL, (void *)path));
    ow_store_close(store);
}

struct ow_store *open_party(const char *path, bool is_guest)
{
    struct ow_dev *dev;
    struct ow_store *store;
    struct ow_options options = {.memory_mib = 4, .log_mib = 1};
    CHECK_OK(ow_dev_open(path, OW_DEV_WRITE_OR_READ, options.io, &dev));
    CHECK_OK(ow_opening_begin(dev, &options, is_guest ? OW_OPEN_AS_GUEST : OW_OPEN, &store));
    return store;
}

void close_party(struct ow_store *store)
{
    struct ow_dev *dev = store->dev;
    CHECK_OK(ow_store_wind_down(store));
    ow_opening_end(store);
    dev->ops->close(dev);
}

static int wait_a_little(void *context, int count)
{
    (void)context;
    (void)count;
    usleep(200);
    return 1;
}

sqlite3 *db_open(const char *path)
{
    sqlite3 *db;
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI;
    CHECK_EQ(onewrite_register(0), SQLITE_OK);
    if (sqlite3_open_v2(path, &db, flags, "onewrite") != SQLITE_OK)
        CHECK_FAIL("%s: %s: %s", path, sqlite3_errmsg(db), ow_error_text());
    sqlite3_busy_handler(db, wait_a_little, NULL);
    return db;
}

void db_close(sqlite3 *db)
{
    CHECK_EQ(sqlite3_close(db), SQLITE_OK);
}

static int keep_number(void *number, int count, char **values, char **names)
{
    (void)names;
    if (count > 0 && values[0])
        *(int64_t *)number = strtoll(values[0], NULL, 10);
    return 0;
}

static int64_t execute(sqlite3 *db, const char *format, va_list arguments)
{
    int64_t number = -1;
    char *sql = sqlite3_vmprintf(format, arguments);
    CHECK(sql);
    if (sqlite3_exec(db, sql, keep_number, &number, NULL) != SQLITE_OK)
        CHECK_FAIL("%s: %s (%s)", sql, sqlite3_errmsg(db), ow_error_text());
    sqlite3_free(sql);
    return number;
}

void db_run(sqlite3 *db, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    execute(db, format, arguments);
    va_end(arguments);
}

int64_t db_number(sqlite3 *db, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int64_t number = execute(db, format, arguments);
    va_end(arguments);
    return number;
}
