/* info, ls and log: the commands that only look. */
#include "blockdev/survey.h"
#include "journal/admin.h"
#include "tool/catalog.h"
#include "tool/command.h"
#include "tool/header.h"
#include "tool/progress.h"
#include "tool/report.h"
#include "tool/text.h"

#include <inttypes.h>
#include <stdlib.h>

struct traits {
    int64_t page_bytes;       /* -1 for a database that is empty or whose header is damaged */
    const char *journal_mode; /* then NULL */
};

static struct traits read_traits(struct ow_store *store, const char *name)
{
    struct traits traits = {.page_bytes = -1};
    struct ow_handle *handle;
    if (ow_handle_open(store, name, false, &handle) != OW_OK)
        return traits;
    uint8_t header[HEADER_BYTES];
    bool is_short;
    if (ow_read(handle, OW_VIEW_COMMITTED, header, sizeof header, 0, &is_short) == OW_OK &&
        header_page_bytes(header) != 0)
        traits =
            (struct traits){header_page_bytes(header), header_is_wal(header) ? "wal" : "rollback"};
    ow_handle_close(handle);
    return traits;
}

static void report_databases(struct report *report, const char *name, struct ow_store *store,
                             const struct catalog *catalog)
{
    report_open(report, name, '[');
    for (size_t i = 0; i < catalog->count; i++) {
        const struct catalog_entry *entry = &catalog->entries[i];
        struct traits traits = read_traits(store, entry->name);
        report_open(report, NULL, '{');
        report_text(report, "name", entry->name);
        report_bytes(report, "size_bytes", (int64_t)entry->size_bytes);
        report_number(report, "page_bytes", traits.page_bytes);
        report_text(report, "journal_mode", traits.journal_mode);
        report_close(report, '}');
    }
    report_close(report, ']');
}

static void report_wear(struct report *report, const char *name, int tenths)
{
    char meaning[64] = "past its rated life";
    if (tenths <= 10)
        snprintf(meaning, sizeof meaning, "%d%% to %d%% of its rated life used", (tenths - 1) * 10,
                 tenths * 10);
    report_code(report, name, tenths > 0 ? tenths : -1, meaning);
}

static void report_emmc(struct report *report, const struct ow_survey *survey)
{
    static const char *const reserves[] = {"normal", "warning", "urgent"};
    if (!survey->is_emmc) {
        report_text(report, "emmc", NULL);
        return;
    }
    bool rated = survey->pre_eol >= 1 && survey->pre_eol <= 3;
    report_open(report, "emmc", '{');
    report_wear(report, "life_time_a", survey->life_time[0]);
    report_wear(report, "life_time_b", survey->life_time[1]);
    report_code(report, "pre_eol", rated ? survey->pre_eol : -1,
                rated ? reserves[survey->pre_eol - 1] : NULL);
    report_number(report, "reliable_sectors", survey->reliable_sectors);
    report_flag(report, "enhanced_reliable", survey->enhanced_reliable);
    report_flag(report, "writes_protected", survey->writes_protected);
    report_close(report, '}');
}

static void report_device(struct report *report, const struct ow_dev_info *device,
                          const struct ow_survey *survey)
{
    report_open(report, "device", '{');
    report_text(report, "kind", device->is_file ? "file" : "block");
    report_flag(report, "read_only", device->read_only);
    report_flag(report, "volatile", device->is_volatile);
    report_number(report, "logical_sector_bytes", device->logical_sector);
    report_number(report, "physical_sector_bytes", device->physical_sector);
    report_flag(report, "write_cache", survey->write_cache);
    report_flag(report, "fua", survey->fua);
    report_flag(report, "discard", survey->discard);
    report_bytes(report, "erase_bytes", survey->erase_bytes);
    report_emmc(report, survey);
    report_close(report, '}');
}

static void report_container(struct report *report, const struct ow_status *status,
                             uint64_t free_bytes)
{
    char id[2 * sizeof status->id + 1];
    for (size_t i = 0; i < sizeof status->id; i++)
        snprintf(id + 2 * i, 3, "%02x", status->id[i]);
    report_number(report, "format_version", status->format_version);
    report_text(report, "id", id);
    report_number(report, "block_bytes", status->block_bytes);
    report_number(report, "commit_unit", status->commit_unit);
    report_bytes(report, "size_bytes", (int64_t)status->size_bytes);
    report_bytes(report, "free_bytes", (int64_t)free_bytes);
    report_bytes(report, "log_size_bytes", (int64_t)status->log_size_bytes);
    report_bytes(report, "log_used_bytes", (int64_t)status->log_used_bytes);
    report_number(report, "log_records", (int64_t)status->log_records);
    report_flag(report, "log_sealed", status->sealed);
    report_text(report, "log_path", status->log_backend ? status->log_path : NULL);
    report_text(report, "log_backend", status->log_backend);
    report_text(report, "backend", status->backend);
    report_bytes(report, "lifetime_asked_bytes", (int64_t)status->lifetime_asked_bytes);
    report_bytes(report, "lifetime_device_bytes", (int64_t)status->lifetime_device_bytes);
}

/* Whatever can fail comes first, so that no half of a JSON text is ever printed. */
static int print_info(const struct request *request, struct ow_store *store,
                      const struct catalog *catalog)
{
    struct ow_status status;
    struct ow_survey survey;
    uint64_t free_bytes;
    ow_store_status(store, &status);
    OW_TRY(ow_store_free_bytes(store, &free_bytes));
    OW_TRY(ow_survey_device(request->operands[0], &survey));

    if (ow_store_warning(store))
        text_say("%s: %s", request->operands[0], ow_store_warning(store));
    struct report report = {.json = request->options[OPTION_JSON]};
    report_open(&report, NULL, '{');
    report_text(&report, "path", request->operands[0]);
    report_container(&report, &status, free_bytes);
    report_device(&report, ow_store_device(store), &survey);
    report_databases(&report, "databases", store, catalog);
    report_close(&report, '}');
    return OW_OK;
}

static int print_list(const struct request *request, struct ow_store *store,
                      const struct catalog *catalog)
{
    if (request->options[OPTION_JSON]) {
        report_databases(&(struct report){.json = true}, NULL, store, catalog);
        return OW_OK;
    }
    for (size_t i = 0; i < catalog->count; i++) {
        const struct catalog_entry *entry = &catalog->entries[i];
        text_line(stdout, "%13" PRIu64 "  %s%s%s", entry->size_bytes, request->operands[0],
                  entry->name[0] ? "/" : "", entry->name);
    }
    return OW_OK;
}

static int with_catalog(const struct request *request,
                        int (*print)(const struct request *, struct ow_store *,
                                     const struct catalog *))
{
    struct ow_store *store;
    struct catalog catalog;
    progress_defer_signals();
    OW_TRY(place_open_whole(request->operands[0], &store));
    int rc = catalog_read(store, &catalog);
    if (rc == OW_OK)
        rc = print(request, store, &catalog);
    free(catalog.entries);
    return place_close(store, rc);
}

int command_info(const struct request *request)
{
    return with_catalog(request, print_info);
}

int command_ls(const struct request *request)
{
    return with_catalog(request, print_list);
}

static int print_log_item(void *context, const struct ow_log_item *item)
{
    FILE *out = context;
    if (item->first)
        fprintf(out, "record %" PRIu64 " at %" PRIu64 ", %" PRIu32 " bytes\n", item->sequence,
                item->position, item->record_bytes);
    if (!item->op)
        return progress_check();
    fprintf(out, "  %-9s ", item->op);
    if (item->file)
        text_put(out, item->file[0] ? item->file : "(default)");
    else
        fprintf(out, "(deleted file %" PRIu32 ")", item->file_id);
    if (item->is_page)
        fprintf(out, "  page %" PRIu64, item->number);
    else if (strcmp(item->op, "size") == 0)
        fprintf(out, "  %" PRIu64 " bytes", item->number);
    if (item->is_page && item->payload_bytes > 0)
        fprintf(out, " in %" PRIu32 " bytes", item->payload_bytes);
    fputc('\n', out);
    return progress_check();
}

/* The listing goes through a scratch file, so that a pager never keeps writers waiting. */
int command_log(const struct request *request)
{
    struct ow_store *store;
    progress_defer_signals();
    OW_TRY(place_open_whole(request->operands[0], &store));
    FILE *scratch = tmpfile();
    int rc =
        place_close(store, ow_store_walk_log(store, print_log_item, scratch ? scratch : stdout));
    if (!scratch)
        return rc;
    char chunk[BUFSIZ];
    size_t length;
    bool whole = fseek(scratch, 0, SEEK_SET) == 0;
    while (progress_check() == OW_OK && (length = fread(chunk, 1, sizeof chunk, scratch)) > 0)
        fwrite(chunk, 1, length, stdout);
    if (rc == OW_OK && (!whole || ferror(scratch)))
        rc = ow_fail(OW_IO, "the listing is incomplete: cannot use a temporary file");
    fclose(scratch);
    return rc;
}
