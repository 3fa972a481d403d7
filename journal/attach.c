/* Moving the log to a second device, and back. */
#include "base/random.h"
#include "journal/writer/writer.h"

static int attach(struct ow_store *store, const char *path, uint64_t file_bytes, bool pmem,
                  bool allow_volatile)
{
    if (store->second)
        return ow_fail(OW_REFUSED, "the container has a second log already; detach that first");
    if (path[0] != '/' || strlen(path) > OW_LOG_PATH_MAX)
        return ow_fail(OW_INVALID, "a second log needs an absolute path of at most %d bytes",
                       OW_LOG_PATH_MAX);
    struct ow_super binding = ow_current(store)->super;
    binding.flags = OW_SUPER_HAS_SECOND | (pmem ? OW_SUPER_SECOND_PMEM : 0);
    ow_random(binding.second_id, sizeof binding.second_id);
    memcpy(binding.second_path, path, strlen(path) + 1);
    int rc = ow_second_make(store, file_bytes, allow_volatile, &binding);
    if (rc == OW_OK)
        rc = ow_checkpoint(store, &(struct ow_checkpoint){.drain = true, .second = &binding});
    if (rc == OW_OK) {
        ow_second_limit(store, &binding);
        return OW_OK;
    }
    ow_second_close(store);
    return ow_fail_within(rc, "second log %s", path);
}

static int detach(struct ow_store *store)
{
    if (!store->second)
        return ow_fail(OW_MISSING, "the container has no second log");
    const struct ow_super none = {0};
    OW_TRY(ow_checkpoint(
        store, &(struct ow_checkpoint){.drain = true, .short_log = true, .second = &none}));
    int rc = ow_generations_collect(store);
    ow_second_close(store);
    return rc;
}

/* Others would not know of the change, so they stay out while it is made. */
static int enter_alone(struct ow_store *store)
{
    OW_TRY(ow_writer_enter(store, 0));
    int rc = ow_slots_reap(store);
    for (uint32_t i = 0; rc == OW_OK && i < store->view->slot_count; i++) {
        if (OW_LOAD(ow_slot(store, i)->member))
            rc = ow_fail(OW_BUSY, "the container is in use");
    }
    if (rc == OW_OK)
        rc = ow_party_be_alone(&store->party, true);
    if (rc != OW_OK)
        ow_writer_unlock(store);
    return rc;
}

static int leave_alone(struct ow_store *store, int rc)
{
    (void)ow_party_be_alone(&store->party, false);
    ow_writer_unlock(store);
    return rc;
}

int ow_store_attach_log(struct ow_store *store, const char *path, uint64_t file_bytes, bool pmem,
                        bool allow_volatile)
{
    OW_TRY(enter_alone(store));
    int rc = attach(store, path, file_bytes, pmem, allow_volatile);
    if (ow_writer_secede(store, rc))
        rc = attach(store, path, file_bytes, pmem, allow_volatile);
    return leave_alone(store, rc);
}

int ow_store_detach_log(struct ow_store *store)
{
    OW_TRY(enter_alone(store));
    int rc = detach(store);
    return leave_alone(store, ow_writer_secede(store, rc) ? detach(store) : rc);
}
