/* The lock bytes. One opener's adjacent locks merge, so those that must be told apart lie apart. */
#ifndef OW_PARTY_INNER_H
#define OW_PARTY_INNER_H

#include "journal/party/party.h"

#define OW_CHECKPOINT_BYTES ((uint64_t)1 << 56)
#define OW_MEMBER_PINS ((uint64_t)1 << 58)
#define OW_GUEST_PINS (OW_MEMBER_PINS + OW_CHECKPOINT_BYTES)

#define OW_TURN_BYTE ((uint64_t)1 << 59)
#define OW_KEPT_BYTE (OW_TURN_BYTE + 2)
#define OW_WANTED_BYTE (OW_TURN_BYTE + 4)
#define OW_GUEST_WRITER_BYTE (OW_TURN_BYTE + 6)
#define OW_CLAIM_BYTE (OW_TURN_BYTE + 8)
#define OW_FAILED_BYTE (OW_TURN_BYTE + 10)
#define OW_FILE_BYTES (OW_TURN_BYTE + 4096)
#define OW_WRITER_BYTES (OW_TURN_BYTE + ((uint64_t)1 << 20))
#define OW_FLIGHT_BYTES (OW_TURN_BYTE + ((uint64_t)1 << 48))

static inline int ow_bytes_lock(const struct ow_party *party, uint64_t first, uint64_t count,
                                enum ow_dev_lock kind)
{
    struct ow_dev *dev = OW_LOAD(party->dev);
    return dev ? dev->ops->lock(dev, first, count, kind, false) : OW_OK;
}

static inline void ow_bytes_unlock(const struct ow_party *party, uint64_t first, uint64_t count)
{
    (void)ow_bytes_lock(party, first, count, OW_DEV_UNLOCK);
}

/* False only if no other opener has a lock there. */
static inline bool ow_bytes_are_held(const struct ow_party *party, uint64_t first, uint64_t count)
{
    struct ow_dev *dev = OW_LOAD(party->dev);
    struct ow_dev_range found;
    return dev && dev->ops->find_lock(dev, first, count, &found) != OW_MISSING;
}

/* With the mutex, when the last borrower has left: forgets the addresses of the lent pages. */
void ow_local_recall(struct ow_local *local);

#endif
