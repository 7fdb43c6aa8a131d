! A chain of lines on two ranks through `use mpi`, with arrays of every kind and awkward bounds.
program pieces
    use, intrinsic :: iso_fortran_env
    use mpi
    use drama
    implicit none
    type(drama_mesh) :: piece, balanced
    type(drama_costs) :: equal
    type(drama_options) :: options
    type(drama_result) :: result
    type(drama_halo) :: halo
    integer(int64), allocatable :: lines(:, :), ids(:), new_ids(:)
    real(real32), allocatable :: stress(:, :, :)
    real(real64), allocatable, asynchronous, target :: strided(:, :)
    real(real64) :: figure
    integer :: rank, count, first, i, status, error, nodes, flat(400)
    character(len=30) :: padded = "truss"

    call MPI_Init(error)
    call MPI_Comm_rank(MPI_COMM_WORLD, rank, error)
    count = merge(150, 50, rank == 0)
    first = 150*rank
    lines = reshape([(i, i + 1, i=1, count)], [2, count])
    ids = [(2_int64**40 + first + i, i=1, count)]
    allocate (stress(0:1, 3, count))
    stress = spread(spread(real(ids - 2_int64**40), 1, 3), 1, 2)

    call drama_piece_create(MPI_COMM_WORLD, count + 1, piece)
    call drama_mesh_set(piece, DRAMA_NODES, "ids", [(first + i, i=1, count + 1)])
    call drama_mesh_set_block(piece, padded, "line", lines)
    call drama_mesh_set(piece, "truss", "ids", ids)
    call drama_options_create(options)
    call drama_options_set(options, "tolerance", 0.01)
    call drama_options_set(options, "contiguous", .true.)
    call drama_options_set(options, "effort", "fast")
    call drama_options_set(options, "order", "local")
    call drama_rebalance(piece, equal, result, options)
    call drama_result_figure(result, "before.imbalance", figure)
    if (abs(figure - 1.5) > 1e-9) error stop "the imbalance before"

    call drama_result_mesh(result, balanced)
    call drama_mesh_count(balanced, "truss", count)
    if (abs(count - 100) > 1) error stop "the balance"
    allocate (new_ids(count))
    call drama_mesh_get(balanced, "truss", "ids", new_ids)
    call drama_move_into(result, "truss", [(int(ids(i) - 2_int64**40), -1, i=1, size(ids))], flat, width=2)
    call drama_move(result, "truss", ids)
    call drama_move(result, "truss", stress)
    if (any(ids /= new_ids) .or. any(flat(1:2*count:2) /= ids - 2_int64**40)) error stop "the ids"
    if (any(lbound(stress) /= [0, 1, 1]) .or. any(nint(stress(1, 3, :)) /= ids - 2_int64**40)) error stop "the stress"

    call drama_mesh_count(balanced, DRAMA_NODES, nodes)
    call drama_mesh_get(balanced, "truss", "nodes", flat)
    if (minval(flat(:2*count)) /= 1 .or. maxval(flat(:2*count)) /= nodes) error stop "the connectivity"
    allocate (strided(3, nodes), source=1.0_real64)
    call drama_halo_create(balanced, halo)
    call drama_halo_add(halo, strided(1:3:2, :))
    if (any(nint(sum(strided, 2)) /= nodes + [1, 0, 1])) error stop "the halo"
    call drama_halo_start_add(halo, strided(1:3:2, :), status)
    if (status /= DRAMA_BAD_INPUT .or. index(drama_message(), "contiguous") == 0) error stop "the section"
    call drama_halo_start_add(halo, strided)
    call drama_halo_finish(halo)
    if (any(nint(sum(strided, 2)) /= nodes + [3, 1, 3])) error stop "the halo in two halves"
    call drama_result_figure(result, "interior.truss", figure)
    if (nint(figure) /= count - 1) error stop "the interior"

    ! Moved once too often, an array has the wrong length.
    call drama_move(result, "truss", ids, status)
    if (status /= DRAMA_BAD_INPUT .or. index(drama_message(), "on rank 0") == 0) error stop "the refusal"
    if (any(ids /= new_ids)) error stop "a refused array has changed"
    call drama_free(result)
    call MPI_Finalize(error)
    if (rank == 0) print "(a)", "passed"
end program
