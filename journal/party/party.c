#include "base/checksum.h"
#include "base/clock.h"
#include "journal/party/inner.h"

/* The first release locks a gate while it opens, and then its segment's token or, if it may only
 * read, one byte. It stays out if it sees a token for which there is no segment. So we all hold the
 * last token, and look for the others. */
#define OLD_GATE_BYTE ((uint64_t)1 << 62)
#define OLD_READER_BYTE (OLD_GATE_BYTE + 2)
#define OLD_TOKEN_COUNT ((uint64_t)1 << 60)
#define OLD_TOKEN_BYTES (OLD_GATE_BYTE + OLD_TOKEN_COUNT)
#define PRESENT_BYTE (OLD_TOKEN_BYTES + OLD_TOKEN_COUNT - 1)

enum {
    POLL_US = 5000,
    JOIN_POLLS = 400,
    CLAIM_POLLS = 40
};

/* OW_MISSING if nobody has a lock there. */
static int find(struct ow_dev *dev, uint64_t first, uint64_t count)
{
    struct ow_dev_range found;
    return dev->ops->find_lock(dev, first, count, &found);
}

static int try_to_join(struct ow_party *party)
{
    int rc = ow_bytes_lock(party, PRESENT_BYTE, 1, OW_DEV_SHARED);
    if (rc != OW_OK)
        return rc == OW_BUSY ? ow_fail(OW_BUSY, "another process has the container to itself") : rc;
    rc = find(party->dev, OLD_GATE_BYTE, 1);
    if (rc == OW_OK)
        return ow_fail(OW_BUSY, "an earlier release of onewrite is opening the container");
    if (rc == OW_MISSING)
        rc = find(party->dev, OLD_READER_BYTE, PRESENT_BYTE - OLD_READER_BYTE);
    if (rc == OW_OK)
        return ow_fail(OW_REFUSED, "the container is in use by an earlier release of onewrite, "
                                   "whose state cannot be shared");
    return rc == OW_MISSING ? OW_OK : rc;
}

int ow_party_join(struct ow_party *party, struct ow_dev *dev)
{
    pthread_mutex_init(&party->mutex, NULL);
    party->dev = dev;
    if (!dev)
        return OW_OK;
    int rc = try_to_join(party);
    for (int i = 0; rc == OW_BUSY && i < JOIN_POLLS; i++) {
        ow_sleep_us(POLL_US);
        rc = try_to_join(party);
    }
    return rc;
}

void ow_party_resign(struct ow_party *party)
{
    pthread_mutex_lock(&party->mutex);
    ow_bytes_unlock(party, OW_MEMBER_PINS, PRESENT_BYTE + 1 - OW_MEMBER_PINS);
    OW_STORE(party->dev, NULL);
    pthread_mutex_unlock(&party->mutex);
}

bool ow_party_has_company(struct ow_dev *dev)
{
    return find(dev, OLD_READER_BYTE, PRESENT_BYTE + 1 - OLD_READER_BYTE) != OW_MISSING;
}

int ow_party_be_alone(struct ow_party *party, bool alone)
{
    int rc = ow_bytes_lock(party, PRESENT_BYTE, 1, alone ? OW_DEV_EXCLUSIVE : OW_DEV_SHARED);
    return rc == OW_BUSY ? ow_fail(OW_BUSY, "the container is in use") : rc;
}

int ow_party_bind(const struct ow_party *party, struct ow_dev *second)
{
    if (!party->dev)
        return OW_OK;
    const uint64_t *id = party->dev->info.id;
    uint64_t own = ow_checksum(id, 2 * sizeof *id, 0) % (OLD_TOKEN_COUNT - 1);
    /* Locked before we look, so that of two who race at least one sees the other. */
    OW_TRY(second->ops->lock(second, OLD_TOKEN_BYTES + own, 1, OW_DEV_SHARED, false));
    int rc = find(second, OLD_TOKEN_BYTES, own);
    if (rc == OW_MISSING)
        rc = find(second, OLD_TOKEN_BYTES + own + 1, OLD_TOKEN_COUNT - own - 1);
    if (rc == OW_OK)
        return ow_fail(OW_BUSY, "it is in use with another container");
    return rc == OW_MISSING ? OW_OK : rc;
}

static int try_to_claim(struct ow_party *party)
{
    struct ow_dev *dev = party->dev;
    int rc = find(dev, OW_CLAIM_BYTE, 1);
    if (rc != OW_MISSING)
        return rc;
    OW_TRY(dev->ops->claim(dev));
    OW_TRY(ow_bytes_lock(party, OW_CLAIM_BYTE, 1, OW_DEV_SHARED));
    party->has_claim = true;
    return OW_OK;
}

int ow_party_claim(struct ow_party *party)
{
    if (!party->dev || party->dev->info.is_file || party->has_claim)
        return OW_OK;
    /* A process that comes or goes has the claim a moment longer than the byte. */
    int rc = try_to_claim(party);
    for (int i = 0; rc == OW_BUSY && i < CLAIM_POLLS; i++) {
        ow_sleep_us(POLL_US);
        rc = try_to_claim(party);
    }
    if (rc == OW_BUSY)
        return ow_fail(OW_REFUSED, "the device is mounted, or in use through another device node, "
                                   "so its state cannot be shared");
    return rc;
}

void ow_party_fail(struct ow_party *party)
{
    struct ow_saved_error saved = ow_error_save(OW_OK);
    (void)ow_bytes_lock(party, OW_FAILED_BYTE, 1, OW_DEV_SHARED);
    (void)ow_error_restore(&saved);
}

bool ow_party_has_failed(const struct ow_party *party)
{
    return ow_bytes_are_held(party, OW_FAILED_BYTE, 1);
}
