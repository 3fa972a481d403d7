/* A Tcl extension with what the tests need and the stock sqlite3 package lacks. Load it before that
 * package: SQLite accepts a log callback only until it is initialised.
 *
 * Tcl:  sqlite_log                  the messages since the last call
 *       watchdog SECONDS TEXT       prints TEXT and exits when the time is up; 0 disarms
 *       kill_now PID                SIGKILL
 *       become UID GID              gives up root
 *       cap_address_space BYTES
 * SQL:  noise(SEED, LENGTH)         incompressible bytes that depend on the seed alone
 *       digest(VALUE...)            an aggregate hash, sensitive to order and type
 *       first_byte()                the main file's size and first byte, straight from the VFS */
#include <grp.h>
#include <signal.h>
#include <sqlite3.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <tcl.h>
#include <unistd.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

static Tcl_Obj *messages;
static char last_words[512];

static void keep_message(void *context, int code, const char *text)
{
    (void)context;
    (void)code;
    Tcl_ListObjAppendElement(NULL, messages, Tcl_NewStringObj(text, -1));
}

static void start_messages(void)
{
    messages = Tcl_NewObj();
    Tcl_IncrRefCount(messages);
}

static void bark(int number)
{
    (void)number;
    ssize_t written = write(STDOUT_FILENO, last_words, strlen(last_words));
    _exit(written < 0 ? 2 : 1);
}

typedef int command_fn(Tcl_Interp *tcl, Tcl_WideInt number, Tcl_Obj *second);

static int take_log(Tcl_Interp *tcl, Tcl_WideInt number, Tcl_Obj *second)
{
    (void)number;
    (void)second;
    Tcl_SetObjResult(tcl, messages);
    Tcl_DecrRefCount(messages);
    start_messages();
    return 0;
}

static int watchdog(Tcl_Interp *tcl, Tcl_WideInt seconds, Tcl_Obj *text)
{
    (void)tcl;
    alarm(0);
    snprintf(last_words, sizeof last_words, "%s\n", Tcl_GetString(text));
    signal(SIGALRM, bark);
    alarm((unsigned)seconds);
    return 0;
}

static int kill_now(Tcl_Interp *tcl, Tcl_WideInt pid, Tcl_Obj *second)
{
    (void)tcl;
    (void)second;
    return pid > 1 ? kill((pid_t)pid, SIGKILL) : -1;
}

static int become(Tcl_Interp *tcl, Tcl_WideInt uid, Tcl_Obj *group)
{
    int gid;
    if (Tcl_GetIntFromObj(tcl, group, &gid) != TCL_OK)
        return -1;
    /* A change of user clears the signal that ends a peer together with its test. */
    return setgroups(0, NULL) || setgid((gid_t)gid) || setuid((uid_t)uid) ||
           prctl(PR_SET_PDEATHSIG, SIGKILL);
}

static int cap_address_space(Tcl_Interp *tcl, Tcl_WideInt bytes, Tcl_Obj *second)
{
    (void)tcl;
    (void)second;
    struct rlimit limit = {(rlim_t)bytes, (rlim_t)bytes};
    return setrlimit(RLIMIT_AS, &limit);
}

static struct command {
    const char *name;
    int argument_count;
    command_fn *run;
} commands[] = {
    {"sqlite_log", 0, take_log},
    {"watchdog", 2, watchdog},
    {"kill_now", 1, kill_now},
    {"become", 2, become},
    {"cap_address_space", 1, cap_address_space},
};

static int dispatch(ClientData data, Tcl_Interp *tcl, int count, Tcl_Obj *const words[])
{
    const struct command *command = data;
    Tcl_WideInt number = 0;
    if (count != command->argument_count + 1) {
        Tcl_AppendResult(tcl, command->name, ": wrong number of arguments", NULL);
        return TCL_ERROR;
    }
    if (count > 1 && Tcl_GetWideIntFromObj(tcl, words[1], &number) != TCL_OK)
        return TCL_ERROR;
    if (command->run(tcl, number, count > 2 ? words[2] : NULL) == 0)
        return TCL_OK;
    Tcl_AppendResult(tcl, command->name, ": ", Tcl_PosixError(tcl), NULL);
    return TCL_ERROR;
}

static void noise(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    uint64_t seed = (uint64_t)sqlite3_value_int64(values[0]);
    uint64_t length = (uint64_t)sqlite3_value_int64(values[1]);
    uint64_t word_count = length / 8 + 1;
    uint64_t *words = sqlite3_malloc64(word_count * 8);
    if (!words) {
        sqlite3_result_error_nomem(context);
        return;
    }
    for (uint64_t i = 0; i < word_count; i++)
        words[i] = XXH3_64bits((uint64_t[]){seed, i}, 16);
    sqlite3_result_blob64(context, words, length, sqlite3_free);
}

static void digest_step(sqlite3_context *context, int count, sqlite3_value **values)
{
    uint64_t *hash = sqlite3_aggregate_context(context, sizeof *hash);
    for (int i = 0; hash && i < count; i++) {
        uint64_t seed = *hash + (uint64_t)sqlite3_value_type(values[i]);
        const void *bytes = sqlite3_value_blob(values[i]);
        *hash = XXH64(bytes ? bytes : "", bytes ? (size_t)sqlite3_value_bytes(values[i]) : 0, seed);
    }
}

static void digest_final(sqlite3_context *context)
{
    const uint64_t *hash = sqlite3_aggregate_context(context, 0);
    sqlite3_result_int64(context, hash ? (sqlite3_int64)*hash : 0);
}

static void first_byte(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    (void)values;
    sqlite3_file *file;
    sqlite3_int64 size = -1;
    uint8_t byte = UINT8_MAX;
    int rc = sqlite3_file_control(sqlite3_context_db_handle(context), "main",
                                  SQLITE_FCNTL_FILE_POINTER, &file);
    if (rc == SQLITE_OK)
        rc = file->pMethods->xFileSize(file, &size);
    if (rc == SQLITE_OK)
        rc = file->pMethods->xRead(file, &byte, 1, 0);
    if (rc == (size ? SQLITE_OK : SQLITE_IOERR_SHORT_READ))
        sqlite3_result_text(context, sqlite3_mprintf("%d of %lld", byte, size), -1, sqlite3_free);
    else
        sqlite3_result_error_code(context, rc);
}

static int add_functions(sqlite3 *db, char **error, const void *api)
{
    (void)error;
    (void)api;
    int flags = SQLITE_UTF8 | SQLITE_DETERMINISTIC;
    int rc = sqlite3_create_function(db, "noise", 2, flags, NULL, noise, NULL, NULL);
    if (rc == SQLITE_OK)
        rc =
            sqlite3_create_function(db, "first_byte", 0, SQLITE_UTF8, NULL, first_byte, NULL, NULL);
    if (rc != SQLITE_OK)
        return rc;
    return sqlite3_create_function(db, "digest", -1, flags, NULL, NULL, digest_step, digest_final);
}

int Aid_Init(Tcl_Interp *tcl)
{
    start_messages();
    if (sqlite3_config(SQLITE_CONFIG_LOG, keep_message, NULL) != SQLITE_OK ||
        sqlite3_auto_extension((void (*)(void))add_functions) != SQLITE_OK) {
        Tcl_AppendResult(tcl, "SQLite is already initialised", NULL);
        return TCL_ERROR;
    }
    for (size_t i = 0; i < sizeof commands / sizeof commands[0]; i++)
        Tcl_CreateObjCommand(tcl, commands[i].name, dispatch, &commands[i], NULL);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    return TCL_OK;
}
