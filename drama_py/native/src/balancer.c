/* The balancer's timers. They add up nanoseconds here, which go to Python once a step. */
#define _POSIX_C_SOURCE 200809L
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "embed.h"

#define DEEPEST 64

struct drama_timer {
    drama_balancer *balancer;
    int64_t *nanoseconds;
};

struct drama_balancer {
    void *handle;
    int count;            /* of timers: one for each activity of each phase */
    drama_timer *timers;
    int64_t *nanoseconds; /* for each timer, in this step */
    int64_t since;        /* when the innermost running timer was last charged */
    int depth;
    drama_timer *running[DEEPEST];
};

static int64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (int64_t)time.tv_sec * 1000000000 + time.tv_nsec;
}

static void charge(drama_balancer *balancer) {
    int64_t time = now();
    if (balancer->depth)
        *balancer->running[balancer->depth - 1]->nanoseconds += time - balancer->since;
    balancer->since = time;
}

static void restart_step(drama_balancer *balancer) {
    memset(balancer->nanoseconds, 0, (size_t)balancer->count * sizeof *balancer->nanoseconds);
    balancer->since = now();
}

/* Python refuses a NULL handle, with the same words as for every other kind. */
static void *handle_of(const drama_balancer *balancer) { return balancer ? balancer->handle : NULL; }

int drama_balancer_create(const drama_mesh *piece, const drama_costs *costs, const drama_options *options,
                          drama_balancer **balancer) {
    drama_balancer *made = calloc(1, sizeof *made);
    if (!made)
        return drama_embed_fail(DRAMA_NO_MEMORY, "out of memory");
    int status = drama_embed_call("time_loop.create", "pppP", piece, costs, options, &made->handle);
    if (!status)
        status = drama_embed_call("time_loop.timer_count", "pI", made->handle, &made->count);
    if (!status) {
        made->timers = calloc((size_t)made->count, sizeof *made->timers);
        made->nanoseconds = calloc((size_t)made->count, sizeof *made->nanoseconds);
        if (!made->timers || !made->nanoseconds)
            status = drama_embed_fail(DRAMA_NO_MEMORY, "out of memory");
        else if (!balancer)
            status = drama_embed_fail(DRAMA_BAD_INPUT, "the pointer for the answer is NULL");
    }
    if (status) {
        drama_balancer_free(&made);
        return status;
    }
    for (int i = 0; i < made->count; i++)
        made->timers[i] = (drama_timer){made, &made->nanoseconds[i]};
    *balancer = made;
    return DRAMA_OK;
}

int drama_balancer_free(drama_balancer **balancer) {
    if (!balancer || !*balancer)
        return DRAMA_OK;
    drama_balancer *old = *balancer;
    int status = old->handle ? drama_embed_call("handles.free", "p", old->handle) : DRAMA_OK;
    free(old->timers);
    free(old->nanoseconds);
    free(old);
    *balancer = NULL;
    return status;
}

int drama_balancer_timer(drama_balancer *balancer, const char *phase, int activity, drama_timer **timer) {
    if (!timer)
        return drama_embed_fail(DRAMA_BAD_INPUT, "the pointer for the answer is NULL");
    int index, status = drama_embed_call("time_loop.timer_index", "psiI", handle_of(balancer), phase, activity, &index);
    *timer = status ? NULL : &balancer->timers[index];
    return status;
}

int drama_timer_start(drama_timer *timer) {
    if (!timer)
        return drama_embed_fail(DRAMA_BAD_INPUT, "the timer is NULL");
    drama_balancer *balancer = timer->balancer;
    if (balancer->depth == DEEPEST)
        return drama_embed_fail(DRAMA_BAD_INPUT, "%d timers are running: one is started but never stopped", DEEPEST);
    charge(balancer);
    balancer->running[balancer->depth++] = timer;
    return DRAMA_OK;
}

int drama_timer_stop(drama_timer *timer) {
    if (!timer)
        return drama_embed_fail(DRAMA_BAD_INPUT, "the timer is NULL");
    drama_balancer *balancer = timer->balancer;
    if (!balancer->depth || balancer->running[balancer->depth - 1] != timer)
        return drama_embed_fail(DRAMA_BAD_INPUT, "only the timer that was started last can be stopped");
    charge(balancer);
    balancer->depth--;
    return DRAMA_OK;
}

int drama_balancer_count(drama_balancer *balancer, const drama_mesh *piece) {
    return drama_embed_call("time_loop.count", "pp", handle_of(balancer), piece);
}

int drama_balancer_count_elements(drama_balancer *balancer, const char *type, double count) {
    return drama_embed_call("time_loop.count_elements", "psd", handle_of(balancer), type, count);
}

int drama_balancer_step(drama_balancer *balancer, int *due) {
    if (!balancer)
        return drama_embed_fail(DRAMA_BAD_INPUT, "the balancer is NULL");
    charge(balancer);
    drama_array measured = DRAMA_ARRAY(balancer->nanoseconds, balancer->count);
    int status = drama_embed_call("time_loop.step", "paI", balancer->handle, measured, due);
    restart_step(balancer);
    return status;
}

int drama_balancer_rebalance(drama_balancer *balancer, const drama_mesh *piece, const drama_options *options,
                             drama_result **result) {
    return drama_embed_call("time_loop.rebalance", "pppP", handle_of(balancer), piece, options, result);
}

int drama_balancer_resume(drama_balancer *balancer) {
    int status = drama_embed_call("time_loop.resume", "p", handle_of(balancer));
    if (!status)
        restart_step(balancer);
    return status;
}

int drama_balancer_save(drama_balancer *balancer, const char *folder) {
    return drama_embed_call("time_loop.save", "ps", handle_of(balancer), folder);
}

int drama_balancer_restore(drama_balancer *balancer, const char *folder, int64_t *steps) {
    return drama_embed_call("time_loop.restore", "psL", handle_of(balancer), folder, steps);
}

int drama_balancer_calibrate(drama_balancer *balancer, drama_costs **costs) {
    return drama_embed_call("time_loop.calibrate", "pP", handle_of(balancer), costs);
}
