/* Runs the tool's export, backup and restore on the trial's database, and checks what they made.
 * The tool is the one beside this program. */
#include "tool/bench/stages.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static _Noreturn void become_tool(const char *const *arguments)
{
    char *self = realpath("/proc/self/exe", NULL);
    if (!self)
        die("cannot find the tool: %s", strerror(errno));
    *strrchr(self, '/') = '\0';
    char *tool = string_of("%s/onewrite", self);
    int quiet = open("/dev/null", O_WRONLY | O_CLOEXEC);
    if (quiet >= 0 && dup2(quiet, STDOUT_FILENO) >= 0)
        execv(tool, (char *const *)arguments);
    die("cannot run %s: %s", tool, strerror(errno));
}

/* Returns the seconds that it took. Each of these commands makes its target durable. */
static double run_tool(const char *command, const char *source, const char *target)
{
    double start = now_seconds();
    pid_t pid = fork();
    if (pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        become_tool((const char *[]){"onewrite", command, source, target, NULL});
    }
    int status;
    if (pid < 0 || waitpid(pid, &status, 0) < 0)
        die("cannot run onewrite %s: %s", command, strerror(errno));
    if (status != 0)
        die("onewrite %s failed", command);
    return now_seconds() - start;
}

static uint64_t all_rows(struct db db)
{
    db_open(&db);
    db_read_all(&db);
    db_close(&db);
    return db.answers;
}

/* Makes an ordinary database with the command, compares it and removes it. Returns the seconds. */
static double time_copy(struct stage *stage, const char *command, const char *source)
{
    struct db original = contender_db(stage->trial.contender, stage->scratch.databases[0]);
    struct db copy = original;
    char *path = string_of("%s/copy.db", stage->scratch.copies);
    copy.path = path;
    copy.vfs = "unix";
    double seconds = run_tool(command, source, path);
    if (all_rows(copy) != all_rows(original))
        die("onewrite %s gave other rows than the database has", command);
    unlink(path);
    free(path);
    return seconds;
}

static char *backup_folder(const struct stage *stage)
{
    return string_of("%s/backup", stage->scratch.copies);
}

void stage_time_copies(struct stage *stage, int number)
{
    const char *database = stage->scratch.databases[number];
    char *folder = backup_folder(stage);
    double *figures = stage->outcome.figures;
    figures[EXPORT_SECONDS] = time_copy(stage, "export", database);
    figures[BACKUP_SECONDS] = run_tool("backup", database, folder);
    figures[BACKUP_MIB] = folder_bytes(folder) / MIB;
    figures[RESTORE_SECONDS] = time_copy(stage, "restore", folder);
    free(folder);
}

void stage_back_up(struct stage *stage, int number)
{
    char *folder = backup_folder(stage);
    run_tool("backup", stage->scratch.databases[number], folder);
    stage->first_backup_bytes = folder_bytes(folder);
    free(folder);
}

void stage_follow(struct stage *stage, int number)
{
    (void)number;
    become_tool((const char *[]){"onewrite", "backup", stage->scratch.databases[0],
                                 backup_folder(stage), "--follow", "--every", "1", NULL});
}

void stage_check_backup(struct stage *stage, int number)
{
    (void)number;
    char *folder = backup_folder(stage);
    double *figures = stage->outcome.figures;
    figures[BACKUP_BYTES] = (folder_bytes(folder) - stage->first_backup_bytes) / figures[COMMITS];
    time_copy(stage, "restore", folder);
    free(folder);
}
