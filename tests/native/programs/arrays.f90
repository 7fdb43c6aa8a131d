! Arrays as Fortran solvers keep them, on two ranks of which the second starts with nothing.
module clocks
    use, intrinsic :: iso_c_binding
    real(c_double) :: time = 0
contains
    real(c_double) function now() bind(C)
        now = time
    end function
end module

program arrays
    use, intrinsic :: iso_fortran_env
    use mpi
    use drama
    use clocks
    implicit none
    type :: point
        real(real64) :: stress(3)
        integer(int16) :: id
    end type
    type(drama_mesh) :: piece
    type(drama_result) :: result, back
    type(drama_halo) :: halo
    integer, allocatable :: bars(:, :), ids(:), node_ids(:)
    integer :: rank, n, i, status, error, mine(2)

    call MPI_Init(error)
    call MPI_Comm_rank(MPI_COMM_WORLD, rank, error)
    n = merge(4, 0, rank == 0)
    bars = reshape([(i, i + 1, i=1, n)], [2, n])
    ids = [(i, i=1, n)]
    node_ids = [(i, i=1, n + n/4)]
    call drama_piece_create(MPI_COMM_WORLD, size(node_ids), piece)
    call drama_mesh_set(piece, DRAMA_NODES, "ids", int(node_ids, int16))
    call drama_mesh_set_block(piece, "bar", "line", bars, 10*ids)
    call drama_mesh_set(piece, "bar", "weights", 1d0 + ids)
    call drama_migrate(piece, mod(ids, 2), result)
    mine = [2, 4] - rank
    call move_allocatables()
    call move_into_wider_arrays()
    call move_in_place()
    call drama_result_adopt(result, piece)
    call exchange()
    call time_with_a_clock()
    call hear_of_faults()
    call MPI_Finalize(error)
    if (rank == 0) print "(a)", "passed"

contains

    subroutine expect_refusal(words)
        character(len=*), intent(in) :: words
        if (status == DRAMA_BAD_INPUT .and. index(drama_message(), words) > 0) return
        print *, words, ": ", status, drama_message()
        error stop "a refusal"
    end subroutine

    ! The empty rank has allocated nothing.
    subroutine move_allocatables()
        logical, allocatable :: alive(:), never(:, :)
        logical :: flags(2)
        integer(int8), allocatable :: code(:, :)
        complex(real64), allocatable :: wave(:)
        real(real32), allocatable :: history(:, :, :, :, :)
        if (rank == 0) then
            allocate (history(0:1, 2, -1:1, 1, 0:n - 1))
            history = reshape([(i, i=1, 12*n)], shape(history))
            alive = ids > 2
            code = int(spread(ids, 1, 3), int8)
            wave = cmplx(ids, -ids, real64)
        end if
        call drama_move(result, "bar", alive)
        call drama_move(result, "bar", code)
        call drama_move(result, "bar", wave)
        call drama_move(result, "bar", history)
        if (any(alive .neqv. mine > 2) .or. any(code /= spread(mine, 1, 3))) error stop "flags and codes"
        if (any(nint(wave%re) /= mine) .or. any(nint(wave%im) /= -mine)) error stop "complex numbers"
        if (any(lbound(history) /= [0, 1, -1, 1, 0]) .or. any(ubound(history) /= [1, 2, 1, 1, 1])) error stop "bounds"
        if (any(nint(history(1, 2, 1, 1, :)) /= 12*mine)) error stop "five dimensions"
        alive = ids > 1
        if (rank == 0) call drama_move(result, "bar", alive)
        if (rank == 1) call drama_move_into(result, "bar", ids > 1, flags)
        if (rank == 1) alive = flags
        if (any(alive .neqv. mine > 1)) error stop "ranks that move in different ways"
        call drama_result_reverse(result, back)
        call drama_move(back, "bar", code)
        if (size(code, 2) /= n .or. any(code(3, :) /= ids)) error stop "moving back"
        call drama_move(result, "bar", never, status)
        call expect_refusal("on rank 0")
        if (allocated(never)) error stop "a refused array has changed"
    end subroutine

    subroutine move_into_wider_arrays()
        type(drama_mesh) :: moved
        integer :: old(3, 9), new(5, 7), ix(7, 3), short(1, 9), torn(2, 2, 9), boxes(1, 2, 9), count
        old = spread([(i, i=1, 9)], 1, 3)
        new = -1
        call drama_move_into(result, "bar", old, new)
        if (any(new(:3, :2) /= spread(mine, 1, 3)) .or. sum(new) /= 3*sum(mine) - 29) error stop "a wider array"
        new = -1
        call drama_move_into(result, "bar", old, new, width=2)
        if (any(new(:2, :2) /= spread(mine, 1, 2)) .or. any(new(3:, :) /= -1)) error stop "part of each row"
        call drama_move_into(result, "bar", old, short, status)
        call expect_refusal("9 rows of 1 numbers, but needs 2 rows of 3")
        boxes = 0
        call drama_move_into(result, "bar", boxes, torn, status)
        call expect_refusal("other than its last two dimensions")
        call drama_move_into(result, "bar", [(0, i=1, 3*n)], new, status)  ! The width was forgotten.
        call expect_refusal("has 12 numbers")
        call drama_result_mesh(result, moved)
        ix = -1
        call drama_mesh_get(moved, "bar", "nodes", ix, count=count)
        if (count /= 2 .or. any(ix(:2, :2) < 1) .or. any(ix(3:, :) /= -1) .or. any(ix(:, 3) /= -1)) error stop "ix"
    end subroutine

    subroutine move_in_place()
        type(point) :: points(6)
        character(len=3) :: names(4)
        real(real64) :: deep(1, 1, 1, 1, 1, 1, 1, 2, 5), tight(2)
        integer :: strided(2, 4)
        do i = 1, 4
            points(i) = point(i*[1, 2, 3], int(i, int16))
            write (names(i), "(i3)") 100 + i
            deep(1, 1, 1, 1, 1, 1, 1, :, i) = i
            strided(:, i) = i
        end do
        call drama_move_in_place(result, "bar", points, tight, status=status)
        call expect_refusal("on rank 0: arrays (item 2) has room for 2 rows")
        call drama_move_in_place(result, "bar", points, names, deep, strided(2, :))
        if (any(points(:2)%id /= mine) .or. any(nint(points(:2)%stress(3)) /= 3*mine)) error stop "a derived type"
        if (any(iachar(names(:2)(3:3)) - iachar("0") /= mine)) error stop "text"
        if (any(nint(deep(1, 1, 1, 1, 1, 1, 1, 2, :2)) /= mine)) error stop "nine dimensions"
        if (any(strided(2, :2) /= mine) .or. any(strided(1, :) /= [1, 2, 3, 4])) error stop "a section"
    end subroutine

    subroutine exchange()
        integer :: force(4, 9), held(9), owners(9), count
        logical :: flags(9)
        call drama_halo_create(piece, halo)
        call drama_mesh_get(piece, DRAMA_NODES, "ids", held, count=count)
        call drama_mesh_get(piece, DRAMA_NODES, "owners", owners)
        force = 1
        call drama_halo_add(halo, force, width=3)
        if (any(force(3, :count) /= merge(1, 2, mod(held(:count), 4) == 1))) error stop "the sums"
        if (any(force(4, :) /= 1) .or. any(force(:, count + 1:) /= 1)) error stop "the spare room"
        flags = rank == 1
        call drama_halo_update(halo, flags(:count))
        if (any(flags(:count) .neqv. owners(:count) == 1)) error stop "the flags"
        call drama_halo_add(halo, flags(:count), status)
        call expect_refusal("logicals")
    end subroutine

    ! The test reads the dashboard, on which each step must take 3 ms.
    subroutine time_with_a_clock()
        type(drama_costs) :: costs, fitted
        type(drama_options) :: options
        type(drama_balancer) :: balancer, stale
        type(drama_timer) :: timer
        logical :: due
        call drama_costs_create(costs)
        call drama_costs_set_ops(costs, "fe", "element_ops", "bar", 100)
        call drama_options_create(options)
        call drama_options_set(options, "dashboard", .true.)
        call drama_options_set_clock(options, now)
        call drama_balancer_create(piece, costs, balancer, options)
        call drama_balancer_timer(balancer, "fe", DRAMA_COMPUTE, timer)
        do i = 1, 4
            call drama_timer_start(timer)
            time = time + 3d-3
            call drama_timer_stop(timer)
            call drama_balancer_step(balancer, due)
        end do
        call drama_balancer_calibrate(balancer, fitted)
        stale = balancer
        call drama_free(balancer)
        call drama_timer_start(timer, status)
        call expect_refusal("freed")
        call drama_balancer_step(stale, due, status)
        call expect_refusal("freed")
        call drama_free(stale, status)
        call expect_refusal("freed")
    end subroutine

    subroutine hear_of_faults()
        type(drama_costs) :: costs
        real(real64) :: figure
        call drama_costs_create(costs)
        call drama_costs_set_ops(costs, "fe", "element_ops", "beam", 100)
        call drama_evaluate(piece, costs, "cost", figure, status)
        call expect_refusal("(element 1 of block 'bar')")
        call drama_costs_set_ops(costs, "fe", "element_ops", "bar", 100)
        call drama_costs_set_link(costs, "fe", "element_node", "bar", DRAMA_NODES, 24)
        call drama_evaluate(piece, costs, "cost", figure, status)
        if (status /= 0) error stop "a misspelt type is only warned of"
        call drama_mesh_set(piece, "bar", "weights", [1, 1 - 2*rank])
        call drama_evaluate(piece, costs, "cost", figure, status)
        call expect_refusal("on rank 1: block 'bar': weights (item 2) is -1.0; the weight of line element 2 (id 30)")
    end subroutine

end program
