/* A terminal at work, with its connection and its record. */
#ifndef BENCH_SEAT_H
#define BENCH_SEAT_H

#include "tool/bench/stages.h"

#include <pthread.h>

struct seat {
    struct terminal terminal;
    struct db db;
    struct stage *stage;
    pthread_t thread;
    double operations;
    double *latencies_us;
    size_t capacity;
};

/* Leaves its connection ready for db_open. The seat must stay where it is. */
void seat_make(struct seat *seat, struct stage *stage, int number);
/* Opens the connection. Processes do so in turn, and go on together. */
void seat_open(struct seat *seat);
/* Runs the transactions of each seat, all but the first in a thread. */
void seats_work(struct seat *seats, int count);
/* Adds its record to the stage, and frees what it holds. */
void seat_hand_in(struct seat *seat);

/* A terminal for loading and checking. */
struct terminal loader(const struct job *job, struct db *db);

/* Waits for other processes to count so far. If one fails, the trial ends this one. */
void await(const atomic_int *counter, int least);

#endif
