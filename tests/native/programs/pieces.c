/* Pieces of a strip on three ranks, of which the last starts with nothing. */
#define _POSIX_C_SOURCE 200809L
#include <mpi.h>
#include <time.h>

#include "expect.h"
#include <drama.h>

enum { RANKS = 3, MOST = 1000, BIG_ID = 2000000000 };
static int rank, quad_count, pair_count, node_count;
static int64_t quad_ids[MOST], pair_ids[MOST], node_ids[MOST];
static int quads[MOST][4], pairs[MOST][2];
static MPI_Comm comm;

/* The call must fail with the same words on every rank. */
#define REFUSED_BY_ALL(call, words)                                                                                    \
    do {                                                                                                               \
        char first[500];                                                                                               \
        REFUSED(call, words);                                                                                          \
        snprintf(first, sizeof first, "%s", drama_message());                                                          \
        MPI_Bcast(first, sizeof first, MPI_CHAR, 0, comm);                                                             \
        EXPECT(!strcmp(first, drama_message()));                                                                       \
    } while (0)

static drama_mesh *make_piece(void) {
    static double points[MOST][2];
    drama_mesh *piece;
    int first = rank ? 200 : 0;
    quad_count = rank == 0 ? 200 : rank == 1 ? 100 : 0;
    pair_count = rank == 1 ? 60 : 0;
    node_count = quad_count ? 2 * quad_count + 2 : 0;
    for (int n = 0; n < node_count; n++)
        node_ids[n] = 3LL * BIG_ID + 2 * first + n, points[n][0] = first + n / 2, points[n][1] = n % 2;
    for (int e = 0; e < quad_count; e++)
        quad_ids[e] = first + e, quads[e][0] = 2 * e, quads[e][1] = 2 * e + 2, quads[e][2] = 2 * e + 3,
            quads[e][3] = 2 * e + 1;
    for (int p = 0; p < pair_count; p++)
        pair_ids[p] = 5000 + p, pairs[p][0] = p, pairs[p][1] = p + 40;
    OK(drama_piece_create(comm, node_count, 0, &piece));
    OK(drama_mesh_set(piece, DRAMA_NODES, "ids", DRAMA_ARRAY(node_ids, node_count)));
    OK(drama_mesh_set(piece, DRAMA_NODES, "points", DRAMA_ARRAY(points[0], 2 * node_count)));
    OK(drama_mesh_set_block(piece, "shell", "quad", 4, DRAMA_ARRAY(quads[0], 4 * quad_count)));
    OK(drama_mesh_set(piece, "shell", "ids", DRAMA_ARRAY(quad_ids, quad_count)));
    OK(drama_mesh_set_block(piece, "pair", "virtual", 2, DRAMA_ARRAY(pairs[0], 2 * pair_count)));
    OK(drama_mesh_set(piece, "pair", "ids", DRAMA_ARRAY(pair_ids, pair_count)));
    return piece;
}

static drama_costs *make_costs(void) {
    drama_costs *costs;
    OK(drama_costs_create(&costs));
    OK(drama_costs_set_ops(costs, "fe", "element_ops", "shell", 1000));
    OK(drama_costs_set_link(costs, "fe", "element_node", "shell", "node", 24));
    OK(drama_costs_set_ops(costs, "contact", "element_ops", "pair", 5000));
    OK(drama_costs_set_link(costs, "contact", "element_node", "pair", "node", 24));
    return costs;
}

/* The old ids must become the new ones by every route: moved whole, moved ragged, by the lists and by the maps. */
static void check_routes(const drama_result *result, const drama_mesh *piece, const char *items, const int64_t *old,
    int count) {
    static int64_t ids[MOST], moved[3 * MOST], ragged[3 * MOST], out[3 * MOST];
    static int sends[3 * MOST], receives[MOST], lengths[MOST], ranks[MOST], indices[MOST];
    int64_t new_count, length = 0;
    OK(drama_mesh_count(piece, items, &new_count));
    OK(drama_mesh_get(piece, items, "ids", DRAMA_ARRAY(ids, MOST)));
    size_t bytes = new_count * sizeof *ids;
    memcpy(moved, old, count * sizeof *old);
    OK(drama_move(result, items, sizeof *old, DRAMA_BYTES(moved, count * sizeof *old),
        DRAMA_BYTES(moved, sizeof moved)));
    EXPECT(new_count > 0 && !memcmp(moved, ids, bytes));

    for (int i = 0; i < count; i++)
        for (lengths[i] = 0; lengths[i] < old[i] % 3; lengths[i]++)
            ragged[length++] = old[i];
    OK(drama_move_ragged(result, items, DRAMA_ARRAY(lengths, count), DRAMA_ARRAY(ragged, length),
        DRAMA_ARRAY(moved, 3 * MOST)));
    for (int i = 0, at = 0; i < new_count; i++)
        for (int j = 0; j < ids[i] % 3; j++)
            EXPECT(moved[at++] == ids[i]);

    int out_counts[RANKS], in_counts[RANKS], out_starts[RANKS + 1] = {0}, in_starts[RANKS + 1] = {0};
    OK(drama_result_get(result, items, "send_counts", DRAMA_ARRAY(out_counts, RANKS)));
    OK(drama_result_get(result, items, "receive_counts", DRAMA_ARRAY(in_counts, RANKS)));
    OK(drama_result_get(result, items, "sends", DRAMA_ARRAY(sends, 3 * MOST)));
    OK(drama_result_get(result, items, "receives", DRAMA_ARRAY(receives, MOST)));
    for (int r = 0; r < RANKS; r++)
        out_starts[r + 1] = out_starts[r] + out_counts[r], in_starts[r + 1] = in_starts[r] + in_counts[r];
    for (int i = 0; i < out_starts[RANKS]; i++)
        out[i] = old[sends[i]];
    MPI_Alltoallv(out, out_counts, out_starts, MPI_INT64_T, moved, in_counts, in_starts, MPI_INT64_T, comm);
    EXPECT(in_starts[RANKS] == new_count);
    for (int i = 0; i < new_count; i++)
        EXPECT(moved[i] == ids[receives[i]]);

    MPI_Allgather(ids, MOST, MPI_INT64_T, moved, MOST, MPI_INT64_T, comm);
    OK(drama_result_get(result, items, "new_ranks", DRAMA_ARRAY(ranks, MOST)));
    OK(drama_result_get(result, items, "new_indices", DRAMA_ARRAY(indices, MOST)));
    for (int i = 0; i < count; i++)
        EXPECT(moved[ranks[i] * MOST + indices[i]] == old[i]);
}

static void check_halos(const drama_mesh *piece, const drama_costs *costs) {
    static int uses[MOST], rows[4 * MOST], owners[MOST], values[MOST][2];
    static int64_t ids[MOST];
    drama_halo *halo, *of_contact;
    int64_t nodes, shells, sent, fewer;
    OK(drama_mesh_count(piece, DRAMA_NODES, &nodes));
    OK(drama_mesh_count(piece, "shell", &shells));
    OK(drama_mesh_get(piece, "shell", "nodes", DRAMA_ARRAY(rows, 4 * MOST)));
    OK(drama_mesh_get(piece, DRAMA_NODES, "ids", DRAMA_ARRAY(ids, MOST)));
    OK(drama_mesh_get(piece, DRAMA_NODES, "owners", DRAMA_ARRAY(owners, MOST)));
    OK(drama_halo_create(piece, NULL, NULL, &halo));
    for (int i = 0; i < 4 * shells; i++)
        uses[rows[i]]++;
    for (int n = 0; n < nodes; n++)
        values[n][1] = rank;
    OK(drama_halo_add(halo, 1, DRAMA_ARRAY(uses, nodes)));
    REFUSED_BY_ALL(drama_halo_update(halo, 2, DRAMA_ARRAY(values[0], 2 * nodes - (rank == 2))), "on rank 2");
    OK(drama_halo_set_checks(halo, 0));
    OK(drama_halo_start_update(halo, 2, DRAMA_ARRAY(values[0], 2 * nodes)));
    OK(drama_halo_finish(halo));
    for (int n = 0; n < nodes; n++)
        EXPECT(values[n][1] == owners[n] && uses[n] == ((ids[n] - 3LL * BIG_ID) / 2 % 300 ? 2 : 1));
    OK(drama_halo_create(piece, costs, "contact", &of_contact));
    OK(drama_halo_count(halo, "sends", &sent));
    OK(drama_halo_count(of_contact, "sends", &fewer));
    EXPECT(fewer <= sent);
    MPI_Allreduce(MPI_IN_PLACE, &fewer, 1, MPI_INT64_T, MPI_SUM, comm);
    EXPECT(fewer > 0);
}

static void check_faults_of_one_rank(const drama_costs *costs) {
    static double values[MOST];
    static int destinations[MOST];
    drama_result *result;
    drama_mesh *piece;
    REFUSED_BY_ALL(drama_piece_create(comm, rank == 1 ? -5 : 0, 0, &piece), "on rank 1");
    piece = make_piece();
    REFUSED_BY_ALL(drama_rebalance(piece, rank ? costs : NULL, NULL, &result), "differs between ranks");
    OK(drama_migrate(piece, DRAMA_ARRAY(destinations, quad_count + pair_count), &result));
    REFUSED_BY_ALL(drama_move(result, "shell", 1, DRAMA_ARRAY(values, quad_count), DRAMA_ARRAY(values, 299)),
        "room for 299");
    REFUSED_BY_ALL(drama_move(result, rank ? "shell" : "shel", 1, DRAMA_ARRAY(values, quad_count),
        DRAMA_ARRAY(values, MOST)), "no block");
    quads[5][0] = rank == 1 ? 999 : quads[5][0];
    OK(drama_mesh_set_block(piece, "shell", "quad", 4, DRAMA_ARRAY(quads[0], 4 * quad_count)));
    REFUSED_BY_ALL(drama_rebalance(piece, costs, NULL, &result), "on rank 1: element 5 of block 'shell' uses node 999");
}

static void pause_for(long milliseconds) { nanosleep(&(struct timespec){0, 1000000 * milliseconds}, NULL); }

/* The test reads the log, to see that each timer's time has come to the right place. */
static void run_time_loop(const drama_mesh *piece, const drama_costs *costs) {
    drama_options *options;
    drama_balancer *balancer;
    drama_timer *outer, *inner;
    drama_costs *fitted;
    int due;
    OK(drama_options_create(&options));
    OK(drama_options_set_text(options, "log", "run.jsonl"));
    OK(drama_options_set_number(options, "look_every", 2));
    OK(drama_balancer_create(piece, costs, options, &balancer));
    REFUSED(drama_balancer_timer(balancer, "ef", DRAMA_COMPUTE, &outer), "'contact'");
    OK(drama_balancer_timer(balancer, "contact", DRAMA_COMPUTE, &outer));
    OK(drama_balancer_timer(balancer, "fe", DRAMA_WAIT, &inner));
    for (int step = 0; step < 4; step++) {
        OK(drama_timer_start(outer));
        pause_for(5);
        OK(drama_timer_start(inner));
        pause_for(20);
        REFUSED(drama_timer_stop(outer), "started last");
        OK(drama_timer_stop(inner));
        OK(drama_timer_stop(outer));
        OK(drama_balancer_step(balancer, &due));
    }
    OK(drama_balancer_calibrate(balancer, &fitted));
    if (rank == 0)
        OK(drama_costs_save(fitted, "fitted.toml"));
    OK(drama_balancer_count_elements(balancer, rank == 2 ? "pear" : "pair", 10));
    OK(drama_balancer_step(balancer, &due));
    REFUSED_BY_ALL(drama_balancer_step(balancer, &due), "on rank 2");

    int64_t steps;
    OK(drama_balancer_save(balancer, "restart"));
    OK(drama_balancer_free(&balancer));
    OK(drama_balancer_create(piece, costs, NULL, &balancer));
    FAILS(drama_balancer_restore(balancer, "absent", &steps), DRAMA_FILE_ERROR, "absent");
    OK(drama_balancer_restore(balancer, "restart", &steps));
    EXPECT(steps == 6);
    OK(drama_balancer_free(&balancer));
}

int main(int argc, char **argv) {
    drama_mesh *piece, *balanced;
    drama_result *result;
    MPI_Errhandler handler;
    int world_rank;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &world_rank);
    MPI_Comm_split(MPI_COMM_WORLD, 0, -world_rank, &comm);
    MPI_Comm_rank(comm, &rank);
    int status = drama_piece_create(comm, 0, 0, &piece);
    if (status != DRAMA_OK) {
        printf("status %d: %s\n", status, drama_message());
        return MPI_Finalize();
    }
    drama_costs *costs = make_costs();
    check_faults_of_one_rank(costs);

    double figure;
    piece = make_piece();
    OK(drama_rebalance(piece, costs, NULL, &result));
    OK(drama_mesh_free(&piece));
    OK(drama_result_mesh(result, &balanced));
    OK(drama_evaluate(balanced, costs, "imbalance", &figure));
    EXPECT(figure <= 1.03 + 1e-9);
    check_routes(result, balanced, "shell", quad_ids, quad_count);
    check_routes(result, balanced, "pair", pair_ids, pair_count);
    check_routes(result, balanced, DRAMA_NODES, node_ids, node_count);
    check_halos(balanced, costs);
    run_time_loop(balanced, costs);

    MPI_Comm_get_errhandler(MPI_COMM_WORLD, &handler);
    EXPECT(handler == MPI_ERRORS_ARE_FATAL);
    MPI_Comm_free(&comm);
    MPI_Finalize();
    FAILS(drama_piece_create_f(0, 0, 0, &piece), DRAMA_WRONG_MPI, "finalised");
    if (rank == 0)
        puts("passed");
    return 0;
}
