/* doctor: what stands between a place and the best result, and what to do about it. */
#include "base/bytes.h"
#include "blockdev/survey.h"
#include "journal/admin.h"
#include "tool/command.h"
#include "tool/mount.h"
#include "tool/report.h"
#include "tool/sidefile.h"
#include "tool/text.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum {
    SENTENCE_BYTES = PATH_MAX + 512,
    FLASH_PAGE_LEAST_BYTES = 4096,
    COMMIT_DEFAULT_SECONDS = 5,
    COMMIT_ENOUGH_SECONDS = 60,
    WORN_TENTHS = 9,
    RESERVE_WARNING = 2,
    ROOM_LEAST_BYTES = 4 << 20,
};

enum level {
    ADVICE, /* costs writes or time */
    RISK,   /* can cost data */
    FAULT,  /* it does not work as it is */
};

struct doctor {
    struct report report;
    size_t findings;
    size_t faults;
};

/* Each finding is followed by one call of cure. Scripts rely on `id`. */
OW_PRINTF(4)
static void find(struct doctor *doctor, enum level level, const char *id, const char *format, ...)
{
    static const char *const levels[] = {"advice", "risk", "fault"};
    char text[SENTENCE_BYTES];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    doctor->findings++;
    doctor->faults += level == FAULT;
    if (!doctor->report.json) {
        text_line(stdout, "%s: %s", levels[level], text);
        return;
    }
    report_open(&doctor->report, NULL, '{');
    report_text(&doctor->report, "id", id);
    report_text(&doctor->report, "level", levels[level]);
    report_text(&doctor->report, "text", text);
}

OW_PRINTF(2) static void cure(struct doctor *doctor, const char *format, ...)
{
    char text[SENTENCE_BYTES];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    if (!doctor->report.json) {
        text_line(stdout, "  %s", text);
        return;
    }
    report_text(&doctor->report, "cure", text);
    report_close(&doctor->report, '}');
}

static void find_volatile(struct doctor *doctor, const char *path)
{
    find(doctor, RISK, "volatile", "%s is in memory, and will be gone after a restart.", path);
    cure(doctor, "Move it to lasting storage.");
}

static void examine_journaling(struct doctor *doctor, const struct mount *mount)
{
    bool journals_data = mount_has(mount, "data=journal");
    bool is_ext = mount_is(mount, "ext3 ext4");
    if (is_ext && journals_data) {
        find(doctor, ADVICE, "data-journal",
             "%s is mounted with data=journal, which writes every commit twice.", mount->point);
        cure(doctor, "Mount it with data=ordered.");
    }
    long seconds = mount_number(mount, "commit", 0);
    seconds = seconds > 0 ? seconds : COMMIT_DEFAULT_SECONDS;
    if (is_ext && seconds < COMMIT_ENOUGH_SECONDS &&
        (journals_data || mount_has(mount, "data=ordered") || mount_has(mount, "data=writeback"))) {
        find(doctor, ADVICE, "file-system-journal",
             "The journal of %s (%s) records the file's time stamp every %ld s, which can double "
             "the writes of infrequent commits.",
             mount->point, mount->type, seconds);
        cure(doctor, "Add commit=600 to its options in /etc/fstab, and remount it. Synced commits "
                     "stay durable; a power cut can then cost other files 10 minutes of unsynced "
                     "changes. A raw partition has no such journal.");
    }
    if (mount_is(mount, "btrfs zfs bcachefs")) {
        find(doctor, ADVICE, "copy-on-write",
             "%s (%s) rewrites its own trees for each synced commit.", mount->point, mount->type);
        cure(doctor, "Use ext4, F2FS or a raw partition.");
    }
    if (mount_has(mount, "sync")) {
        find(doctor, ADVICE, "sync-mount",
             "%s is mounted with sync, which makes every write wait for the medium.", mount->point);
        cure(doctor, "Mount it without; onewrite flushes what has to be durable.");
    }
}

static void examine_barriers(struct doctor *doctor, const struct mount *mount)
{
    static const char *const unsafe[] = {"nobarrier", "barrier=0", "fsync_mode=nobarrier",
                                         "volatile", "fsync=volatile"};
    for (size_t i = 0; i < sizeof unsafe / sizeof *unsafe; i++) {
        if (!mount_has(mount, unsafe[i]))
            continue;
        find(doctor, RISK, "no-barriers",
             "%s is mounted with %s: barriers are off, so a power cut can lose commits or damage "
             "the database.",
             mount->point, unsafe[i]);
        cure(doctor, "Mount it without that option.");
        return;
    }
}

static void examine_file_system(struct doctor *doctor, const char *path, const char *existing)
{
    struct mount mount;
    struct statvfs space;
    if (statvfs(existing, &space) == 0 && space.f_blocks > 0 && !(space.f_flag & ST_RDONLY) &&
        (uint64_t)space.f_bavail * space.f_frsize < ROOM_LEAST_BYTES) {
        find(doctor, RISK, "full", "The file system of %s has less than 4 MiB left.", path);
        cure(doctor, "Make room, or commits will fail.");
    }
    if (!mount_find(path, &mount))
        return;
    if (mount_is(&mount, "tmpfs ramfs devtmpfs") ||
        strncmp(mount.source, "/dev/zram", strlen("/dev/zram")) == 0 ||
        strncmp(mount.source, "/dev/ram", strlen("/dev/ram")) == 0)
        find_volatile(doctor, path);
    if (mount_has(&mount, "ro")) {
        find(doctor, ADVICE, "read-only", "%s is mounted read-only, so %s can only be read.",
             mount.point, path);
        cure(doctor, "If you did not ask for that, see dmesg: Linux does it after an error.");
    }
    if (mount_is(&mount, "overlay")) {
        find(doctor, RISK, "overlay",
             "%s is on an overlay, whose changes go away with a Docker container, or with a "
             "restart of a read-only system.",
             path);
        cure(doctor, "Keep it on a volume or a partition of its own.");
    }
    if (mount_is(&mount, "vfat msdos exfat")) {
        find(doctor, RISK, "fat",
             "A power cut can damage the tables of %s (%s) while a file grows.", mount.point,
             mount.type);
        cure(doctor, "Use ext4, F2FS or a raw partition.");
    }
    examine_barriers(doctor, &mount);
    examine_journaling(doctor, &mount);
}

static void examine_card(struct doctor *doctor, const char *path)
{
    struct ow_survey survey;
    if (ow_survey_device(path, &survey) != OW_OK || !survey.is_emmc)
        return;
    int tenths = OW_MAX(survey.life_time[0], survey.life_time[1]);
    if (tenths >= WORN_TENTHS || survey.pre_eol >= RESERVE_WARNING) {
        if (tenths >= WORN_TENTHS)
            find(doctor, RISK, "worn",
                 "The card is worn: it has used more than %d%% of its rated life.",
                 (tenths - 1) * 10);
        else
            find(doctor, RISK, "worn", "The card is worn: it is running out of spare blocks.");
        cure(doctor, "Keep a backup elsewhere, and replace the card.");
    }
    if (survey.writes_protected == 0) {
        find(doctor, RISK, "unprotected-writes",
             "The card does not promise that a power cut during a write spares older data.");
        cure(doctor, "Use a raw partition with io=emmc, or have the card's write reliability set.");
    }
}

/* In a file, the kernel writes whole pages of memory. */
static void examine_commit_unit(struct doctor *doctor, const struct ow_status *status,
                                const struct ow_dev_info *device)
{
    uint32_t page = OW_MAX(device->physical_sector, (uint32_t)FLASH_PAGE_LEAST_BYTES);
    if (device->is_file)
        page = OW_MAX(page, (uint32_t)sysconf(_SC_PAGESIZE));
    if (status->commit_unit == 0 || status->commit_unit >= page)
        return;
    find(doctor, RISK, "commit-unit",
         "The commit unit, %" PRIu32 " bytes, is below the page size of %" PRIu32
         ": a commit rewrites earlier ones, which a power cut can then damage.",
         status->commit_unit, page);
    cure(doctor,
         "Import its databases into a new container, with ONEWRITE_COMMIT_UNIT=%" PRIu32 ".", page);
}

static void examine_second_log(struct doctor *doctor, const char *path)
{
    struct place log;
    if (place_find(path, &log) != OW_OK)
        return;
    if (side_stem(path) > 0 || side_stem(log.path) > 0) {
        find(doctor, RISK, "log-name",
             "The second log %s is named like a side file, which SQLite would delete.", path);
        cure(doctor, "Run 'onewrite detach', and attach a log with another name.");
    }
    if (place_is_volatile(&log)) {
        find(doctor, RISK, "volatile-log",
             "The second log %s is in memory: after a restart the container will not open.", path);
        cure(doctor, "Run 'onewrite detach'.");
    }
}

static void examine_container(struct doctor *doctor, const struct place *place)
{
    struct ow_store *store;
    struct ow_status status;
    int rc = place_open(place, false, &store);
    if (rc != OW_OK) {
        find(doctor, FAULT, "cannot-open", "%s.", ow_error_text());
        cure(doctor,
             rc == OW_CORRUPT
                 ? "'onewrite check' lists the damage, and 'onewrite salvage' saves what is left."
                 : "No program can use it until that is put right.");
        return;
    }
    ow_store_status(store, &status);
    if (ow_store_warning(store)) {
        find(doctor, RISK, "damaged-start", "%s: %s.", place->given, ow_store_warning(store));
        cure(doctor, "Find the program that wrote there. 'onewrite check' verifies the rest.");
    }
    if (status.format_version < OW_FORMAT_VERSION) {
        find(doctor, ADVICE, "old-format", "%s has container format %" PRIu32 "; new ones have %d.",
             place->path, status.format_version, OW_FORMAT_VERSION);
        cure(doctor, S_ISREG(place->status.st_mode)
                         ? "Stop the programs that use it, and run 'onewrite convert' on it."
                         : "Export its databases, format it and import them.");
    }
    if (status.is_guest && !ow_store_read_only(store)) {
        find(doctor, ADVICE, "guest",
             "A program here uses %s as a guest, without shared memory, which takes more system "
             "calls.",
             place->given);
        cure(doctor, "Give all programs that use it the same writable /dev/shm.");
    }
    examine_commit_unit(doctor, &status, ow_store_device(store));
    if (status.log_backend)
        examine_second_log(doctor, status.log_path);
    (void)ow_store_close(store);
}

static void examine_content(struct doctor *doctor, const struct place *place)
{
    if (place->kind == PLACE_CONTAINER) {
        examine_container(doctor, place);
    } else if (place->kind == PLACE_MISSING || place->kind == PLACE_EMPTY) {
        find(doctor, ADVICE, "no-database", "%s holds no database yet.", place->given);
        cure(doctor, "The first write through onewrite makes it a container.");
    } else if (!S_ISREG(place->status.st_mode)) {
        find(doctor, ADVICE, "not-formatted", "%s holds %s, not a container.", place->given,
             place_describe(place));
        cure(doctor, "'onewrite format' makes it one, and destroys what it holds. If it was one, "
                     "'onewrite salvage' saves what is left.");
    } else if (place->kind == PLACE_DATABASE || place->kind == PLACE_ENCRYPTED) {
        find(doctor, ADVICE, "ordinary",
             "%s holds %s, which onewrite passes through and saves nothing on.", place->given,
             place_describe(place));
        cure(doctor, "Stop the programs that use it, run 'onewrite convert' on it, and start them "
                     "all with onewrite.");
    } else {
        find(doctor, FAULT, "foreign", "%s holds %s, and is neither a container nor a database.",
             place->given, place_describe(place));
        cure(doctor,
             "Check the path. If it was a container, 'onewrite salvage' saves what is left.");
    }
    if (place->kind == PLACE_ENCRYPTED) {
        find(doctor, ADVICE, "encrypted",
             "A cipher in SQLite changes every byte of a page, so commits cannot be logged as "
             "deltas.");
        cure(doctor, "dm-crypt and fscrypt lie below the deltas, and keep them. If it has no key, "
                     "it is damaged; 'onewrite salvage' saves what is left of a container.");
    }
}

static void examine_place(struct doctor *doctor, const struct place *place)
{
    char folder[PATH_MAX];
    place_folder(place, folder);
    const char *existing = place->kind == PLACE_MISSING ? folder : place->path;
    if (place_check_lasting(place) != OW_OK) {
        find(doctor, RISK, "bad-path", "%s.", ow_error_text());
        cure(doctor, "Check the path.");
    }
    examine_content(doctor, place);
    if (place->kind == PLACE_MISSING || S_ISREG(place->status.st_mode))
        examine_file_system(doctor, place->path, existing);
    else if (place_is_volatile(place))
        find_volatile(doctor, place->given);
    examine_card(doctor, existing);
}

int command_doctor(const struct request *request)
{
    const char *given = request->operands[0];
    struct doctor doctor = {.report.json = request->options[OPTION_JSON]};
    struct place place;
    struct stat status;
    bool is_folder = stat(given, &status) == 0 && S_ISDIR(status.st_mode);
    if (is_folder && !realpath(given, place.path))
        return ow_fail_errno(errno, "%s", given);
    OW_TRY(is_folder ? OW_OK : place_find(given, &place));

    if (doctor.report.json) {
        report_open(&doctor.report, NULL, '{');
        report_text(&doctor.report, "path", given);
        report_open(&doctor.report, "findings", '[');
    }
    if (is_folder) {
        examine_file_system(&doctor, place.path, place.path);
        examine_card(&doctor, place.path);
    } else {
        examine_place(&doctor, &place);
    }
    if (doctor.report.json) {
        report_close(&doctor.report, ']');
        report_close(&doctor.report, '}');
    } else if (doctor.findings == 0) {
        text_line(stdout, "%s: nothing to improve", given);
    }
    return doctor.faults == 0 ? OW_OK : ow_fail(OW_REFUSED, "%s cannot be used as it is", given);
}
