! libdrama for Fortran: `use drama`. Each call does what its namesake in drama.h does.
!
! Indices count from 1 unless a mesh is made with base=0; ranks and parts count from 0. Costs that were never made
! stand for equal elements. Every call takes an optional `status`, without which a failure stops the program.
module drama
    use drama_c_calls
    use drama_int32
    use drama_int64
    use drama_real32
    use drama_real64
    implicit none
    private
    public :: drama_mesh, drama_costs, drama_options, drama_forecast, drama_result, drama_halo, drama_balancer, &
              drama_timer
    public :: drama_mesh_set_block, drama_mesh_set, drama_mesh_get, drama_costs_set_machine, drama_migrate, &
              drama_result_get, drama_move, drama_move_into, drama_move_ragged, drama_halo_add, &
              drama_halo_update, drama_halo_get
    public :: drama_message, drama_free, drama_piece_create, drama_start, drama_mesh_create, &
              drama_mesh_set_follows, drama_mesh_set_weightless, drama_mesh_count, drama_mesh_width, &
              drama_costs_create, drama_costs_load, drama_costs_save, drama_costs_set_ops, drama_costs_set_link, &
              drama_costs_set_bytes, drama_options_create, drama_options_set, drama_options_add_state, &
              drama_options_set_forecast, drama_forecast_create, drama_forecast_observe, drama_partition, &
              drama_rebalance, drama_evaluate, drama_result_figure, drama_result_warnings, drama_result_mesh, &
              drama_result_part, drama_result_count, drama_halo_create, drama_halo_set_checks, drama_halo_count, &
              drama_balancer_create, drama_balancer_timer, drama_timer_start, drama_timer_stop, &
              drama_balancer_count, drama_balancer_count_elements, drama_balancer_step, &
              drama_balancer_rebalance, drama_balancer_resume, drama_balancer_calibrate
    public :: drama_halo_start_add, drama_halo_start_update, drama_halo_finish
    public :: drama_balancer_save, drama_balancer_restore

    integer, parameter, public :: DRAMA_OK = 0, DRAMA_BAD_INPUT = 1, DRAMA_FILE_ERROR = 2, DRAMA_NO_MEMORY = 3, &
                                  DRAMA_NO_PYTHON = 4, DRAMA_WRONG_MPI = 5, DRAMA_FAILED = 6
    integer, parameter, public :: DRAMA_COMPUTE = 0, DRAMA_COMMUNICATE = 1, DRAMA_WAIT = 2
    character(len=*), parameter, public :: DRAMA_NODES = "nodes", DRAMA_ELEMENTS = "elements"

    ! Interoperable types with the same name and components are one type, so this is mpi_f08's, whichever MPI it is.
    type, bind(C) :: MPI_Comm
        integer(c_int) :: MPI_VAL
    end type

    interface drama_piece_create
        module procedure piece_create, piece_create_f08
    end interface
    interface drama_free
        module procedure free_mesh, free_costs, free_options, free_forecast, free_result, free_halo, free_balancer
    end interface

contains

    ! What is no number becomes NaN, which the library refuses by name.
    real(c_double) function number(value)
        class(*), intent(in) :: value
        select type (value)
        type is (integer(c_int32_t))
            number = value
        type is (integer(c_int64_t))
            number = real(value, c_double)
        type is (real(c_float))
            number = value
        type is (real(c_double))
            number = value
        type is (logical)
            number = merge(1, 0, value)
        class default
            number = transfer(-1_c_int64_t, number)
        end select
    end function

    integer(c_int) function base_or_1(base)
        integer, intent(in), optional :: base
        base_or_1 = 1
        if (present(base)) base_or_1 = int(base, c_int)
    end function

    type(c_ptr) function handle_of(options)
        type(drama_options), intent(in), optional :: options
        handle_of = c_null_ptr
        if (present(options)) handle_of = options%handle
    end function

    subroutine drama_start(status)
        integer, intent(out), optional :: status
        call report(c_start(), status)
    end subroutine

    subroutine free_mesh(mesh, status)
        type(drama_mesh), intent(inout) :: mesh
        integer, intent(out), optional :: status
        call report(c_mesh_free(mesh%handle), status)
    end subroutine

    subroutine free_costs(costs, status)
        type(drama_costs), intent(inout) :: costs
        integer, intent(out), optional :: status
        call report(c_costs_free(costs%handle), status)
    end subroutine

    subroutine free_options(options, status)
        type(drama_options), intent(inout) :: options
        integer, intent(out), optional :: status
        call report(c_options_free(options%handle), status)
    end subroutine

    subroutine free_forecast(forecast, status)
        type(drama_forecast), intent(inout) :: forecast
        integer, intent(out), optional :: status
        call report(c_forecast_free(forecast%handle), status)
    end subroutine

    subroutine free_result(result, status)
        type(drama_result), intent(inout) :: result
        integer, intent(out), optional :: status
        call report(c_result_free(result%handle), status)
    end subroutine

    subroutine free_halo(halo, status)
        type(drama_halo), intent(inout) :: halo
        integer, intent(out), optional :: status
        call report(c_halo_free(halo%handle), status)
    end subroutine

    subroutine free_balancer(balancer, status)
        type(drama_balancer), intent(inout) :: balancer
        integer, intent(out), optional :: status
        call report(c_balancer_free(balancer%handle), status)
    end subroutine

    subroutine drama_mesh_create(parts, nodes, mesh, base, status)
        integer, intent(in) :: parts, nodes
        type(drama_mesh), intent(out) :: mesh
        integer, intent(in), optional :: base
        integer, intent(out), optional :: status
        call report(c_mesh_create(int(parts, c_int), int(nodes, c_int64_t), base_or_1(base), mesh%handle), status)
    end subroutine

    subroutine piece_create(comm, nodes, piece, base, status)
        integer, intent(in) :: comm, nodes
        type(drama_mesh), intent(out) :: piece
        integer, intent(in), optional :: base
        integer, intent(out), optional :: status
        call report(c_piece_create(int(comm, c_int), int(nodes, c_int64_t), base_or_1(base), piece%handle), status)
    end subroutine

    subroutine piece_create_f08(comm, nodes, piece, base, status)
        type(MPI_Comm), intent(in) :: comm
        integer, intent(in) :: nodes
        type(drama_mesh), intent(out) :: piece
        integer, intent(in), optional :: base
        integer, intent(out), optional :: status
        call piece_create(int(comm%MPI_VAL), nodes, piece, base, status)
    end subroutine

    subroutine drama_mesh_set_follows(mesh, name, position, status)
        type(drama_mesh), intent(in) :: mesh
        character(len=*), intent(in) :: name
        integer, intent(in) :: position
        integer, intent(out), optional :: status
        call report(c_mesh_set_follows(mesh%handle, c_text(name), int(position, c_int)), status)
    end subroutine

    subroutine drama_mesh_set_weightless(mesh, name, status)
        type(drama_mesh), intent(in) :: mesh
        character(len=*), intent(in) :: name
        integer, intent(out), optional :: status
        call report(c_mesh_set_weightless(mesh%handle, c_text(name)), status)
    end subroutine

    subroutine drama_mesh_count(mesh, items, count, status)
        type(drama_mesh), intent(in) :: mesh
        character(len=*), intent(in) :: items
        integer, intent(out) :: count
        integer, intent(out), optional :: status
        integer(c_int64_t) :: answer
        answer = 0
        call report(c_mesh_count(mesh%handle, c_text(items), answer), status)
        count = int(answer)
    end subroutine

    subroutine drama_mesh_width(mesh, items, width, status)
        type(drama_mesh), intent(in) :: mesh
        character(len=*), intent(in) :: items
        integer, intent(out) :: width
        integer, intent(out), optional :: status
        integer(c_int) :: answer
        answer = 0
        call report(c_mesh_width(mesh%handle, c_text(items), answer), status)
        width = int(answer)
    end subroutine

    subroutine drama_costs_create(costs, status)
        type(drama_costs), intent(out) :: costs
        integer, intent(out), optional :: status
        call report(c_costs_create(costs%handle), status)
    end subroutine

    subroutine drama_costs_load(path, costs, status)
        character(len=*), intent(in) :: path
        type(drama_costs), intent(out) :: costs
        integer, intent(out), optional :: status
        call report(c_costs_load(c_text(path), costs%handle), status)
    end subroutine

    subroutine drama_costs_save(costs, path, status)
        type(drama_costs), intent(in) :: costs
        character(len=*), intent(in) :: path
        integer, intent(out), optional :: status
        call report(c_costs_save(costs%handle, c_text(path)), status)
    end subroutine

    subroutine drama_costs_set_ops(costs, phase, table, label, ops, status)
        type(drama_costs), intent(in) :: costs
        character(len=*), intent(in) :: phase, table, label
        class(*), intent(in) :: ops
        integer, intent(out), optional :: status
        call report(c_costs_set_ops(costs%handle, c_text(phase), c_text(table), c_text(label), number(ops)), status)
    end subroutine

    subroutine drama_costs_set_link(costs, phase, table, user, needed, bytes, status)
        type(drama_costs), intent(in) :: costs
        character(len=*), intent(in) :: phase, table, user, needed
        class(*), intent(in) :: bytes
        integer, intent(out), optional :: status
        call report(c_costs_set_link(costs%handle, c_text(phase), c_text(table), c_text(user), c_text(needed), &
                                     number(bytes)), status)
    end subroutine

    subroutine drama_costs_set_bytes(costs, table, label, bytes, status)
        type(drama_costs), intent(in) :: costs
        character(len=*), intent(in) :: table, label
        class(*), intent(in) :: bytes
        integer, intent(out), optional :: status
        call report(c_costs_set_bytes(costs%handle, c_text(table), c_text(label), number(bytes)), status)
    end subroutine

    subroutine drama_options_create(options, status)
        type(drama_options), intent(out) :: options
        integer, intent(out), optional :: status
        call report(c_options_create(options%handle), status)
    end subroutine

    ! The value is a number, a logical or text.
    subroutine drama_options_set(options, name, value, status)
        type(drama_options), intent(in) :: options
        character(len=*), intent(in) :: name
        class(*), intent(in) :: value
        integer, intent(out), optional :: status
        select type (value)
        type is (character(len=*))
            call report(c_options_set_text(options%handle, c_text(name), c_text(value)), status)
        class default
            call report(c_options_set_number(options%handle, c_text(name), number(value)), status)
        end select
    end subroutine

    subroutine drama_options_add_state(options, expected, status)
        type(drama_options), intent(in) :: options
        type(drama_mesh), intent(in) :: expected
        integer, intent(out), optional :: status
        call report(c_options_add_state(options%handle, expected%handle), status)
    end subroutine

    subroutine drama_options_set_forecast(options, forecast, status)
        type(drama_options), intent(in) :: options
        type(drama_forecast), intent(in) :: forecast
        integer, intent(out), optional :: status
        call report(c_options_set_forecast(options%handle, forecast%handle), status)
    end subroutine

    subroutine drama_forecast_create(forecast, status)
        type(drama_forecast), intent(out) :: forecast
        integer, intent(out), optional :: status
        call report(c_forecast_create(forecast%handle), status)
    end subroutine

    subroutine drama_forecast_observe(forecast, mesh, costs, step, status)
        type(drama_forecast), intent(in) :: forecast
        type(drama_mesh), intent(in) :: mesh
        type(drama_costs), intent(in) :: costs
        integer, intent(in) :: step
        integer, intent(out), optional :: status
        call report(c_forecast_observe(forecast%handle, mesh%handle, costs%handle, int(step, c_int64_t)), status)
    end subroutine

    subroutine drama_partition(mesh, costs, result, options, status)
        type(drama_mesh), intent(in) :: mesh
        type(drama_costs), intent(in) :: costs
        type(drama_result), intent(out) :: result
        type(drama_options), intent(in), optional :: options
        integer, intent(out), optional :: status
        call report(c_partition(mesh%handle, costs%handle, handle_of(options), result%handle), status)
    end subroutine

    subroutine drama_rebalance(mesh, costs, result, options, status)
        type(drama_mesh), intent(in) :: mesh
        type(drama_costs), intent(in) :: costs
        type(drama_result), intent(out) :: result
        type(drama_options), intent(in), optional :: options
        integer, intent(out), optional :: status
        call report(c_rebalance(mesh%handle, costs%handle, handle_of(options), result%handle), status)
    end subroutine

    subroutine drama_evaluate(mesh, costs, figure, value, status)
        type(drama_mesh), intent(in) :: mesh
        type(drama_costs), intent(in) :: costs
        character(len=*), intent(in) :: figure
        real(c_double), intent(out) :: value
        integer, intent(out), optional :: status
        call report(c_evaluate(mesh%handle, costs%handle, c_text(figure), value), status)
    end subroutine

    subroutine drama_result_figure(result, figure, value, status)
        type(drama_result), intent(in) :: result
        character(len=*), intent(in) :: figure
        real(c_double), intent(out) :: value
        integer, intent(out), optional :: status
        call report(c_result_figure(result%handle, c_text(figure), value), status)
    end subroutine

    subroutine drama_result_warnings(result, text, status)
        type(drama_result), intent(in) :: result
        character(len=*), intent(out) :: text
        integer, intent(out), optional :: status
        character(len=len(text) + 1, kind=c_char) :: ended
        ended = c_null_char
        call report(c_result_warnings(result%handle, ended, len(ended, c_int64_t)), status)
        text = ended(:index(ended, c_null_char) - 1)
    end subroutine

    subroutine drama_result_mesh(result, mesh, status)
        type(drama_result), intent(in) :: result
        type(drama_mesh), intent(out) :: mesh
        integer, intent(out), optional :: status
        call report(c_result_mesh(result%handle, mesh%handle), status)
    end subroutine

    subroutine drama_result_part(result, part, of_part, status)
        type(drama_result), intent(in) :: result
        integer, intent(in) :: part
        type(drama_result), intent(out) :: of_part
        integer, intent(out), optional :: status
        call report(c_result_part(result%handle, int(part, c_int), of_part%handle), status)
    end subroutine

    subroutine drama_result_count(result, items, list, count, status)
        type(drama_result), intent(in) :: result
        character(len=*), intent(in) :: items, list
        integer, intent(out) :: count
        integer, intent(out), optional :: status
        integer(c_int64_t) :: answer
        answer = 0
        call report(c_result_count(result%handle, c_text(items), c_text(list), answer), status)
        count = int(answer)
    end subroutine

    subroutine drama_halo_create(piece, halo, costs, phase, status)
        type(drama_mesh), intent(in) :: piece
        type(drama_halo), intent(out) :: halo
        type(drama_costs), intent(in), optional :: costs
        character(len=*), intent(in), optional :: phase
        integer, intent(out), optional :: status
        if (present(costs) .and. present(phase)) then
            call report(c_halo_create(piece%handle, costs%handle, c_text(phase), halo%handle), status)
        else if (present(phase)) then
            call report(c_halo_create(piece%handle, c_null_ptr, c_text(phase), halo%handle), status)
        else
            call report(c_halo_create(piece%handle, c_null_ptr, c_null_char, halo%handle), status)
        end if
    end subroutine

    subroutine drama_halo_finish(halo, status)
        type(drama_halo), intent(in) :: halo
        integer, intent(out), optional :: status
        call report(c_halo_finish(halo%handle), status)
    end subroutine

    subroutine drama_halo_set_checks(halo, checks, status)
        type(drama_halo), intent(in) :: halo
        logical, intent(in) :: checks
        integer, intent(out), optional :: status
        call report(c_halo_set_checks(halo%handle, merge(1_c_int, 0_c_int, checks)), status)
    end subroutine

    subroutine drama_halo_count(halo, list, count, status)
        type(drama_halo), intent(in) :: halo
        character(len=*), intent(in) :: list
        integer, intent(out) :: count
        integer, intent(out), optional :: status
        integer(c_int64_t) :: answer
        answer = 0
        call report(c_halo_count(halo%handle, c_text(list), answer), status)
        count = int(answer)
    end subroutine

    subroutine drama_balancer_create(piece, costs, balancer, options, status)
        type(drama_mesh), intent(in) :: piece
        type(drama_costs), intent(in) :: costs
        type(drama_balancer), intent(out) :: balancer
        type(drama_options), intent(in), optional :: options
        integer, intent(out), optional :: status
        call report(c_balancer_create(piece%handle, costs%handle, handle_of(options), balancer%handle), status)
    end subroutine

    subroutine drama_balancer_timer(balancer, phase, activity, timer, status)
        type(drama_balancer), intent(in) :: balancer
        character(len=*), intent(in) :: phase
        integer, intent(in) :: activity
        type(drama_timer), intent(out) :: timer
        integer, intent(out), optional :: status
        call report(c_balancer_timer(balancer%handle, c_text(phase), int(activity, c_int), timer%handle), status)
    end subroutine

    subroutine drama_timer_start(timer, status)
        type(drama_timer), intent(in) :: timer
        integer, intent(out), optional :: status
        call report(c_timer_start(timer%handle), status)
    end subroutine

    subroutine drama_timer_stop(timer, status)
        type(drama_timer), intent(in) :: timer
        integer, intent(out), optional :: status
        call report(c_timer_stop(timer%handle), status)
    end subroutine

    subroutine drama_balancer_count(balancer, piece, status)
        type(drama_balancer), intent(in) :: balancer
        type(drama_mesh), intent(in) :: piece
        integer, intent(out), optional :: status
        call report(c_balancer_count(balancer%handle, piece%handle), status)
    end subroutine

    subroutine drama_balancer_count_elements(balancer, label, count, status)
        type(drama_balancer), intent(in) :: balancer
        character(len=*), intent(in) :: label
        class(*), intent(in) :: count
        integer, intent(out), optional :: status
        call report(c_balancer_count_elements(balancer%handle, c_text(label), number(count)), status)
    end subroutine

    subroutine drama_balancer_step(balancer, due, status)
        type(drama_balancer), intent(in) :: balancer
        logical, intent(out) :: due
        integer, intent(out), optional :: status
        integer(c_int) :: answer
        answer = 0
        call report(c_balancer_step(balancer%handle, answer), status)
        due = answer /= 0
    end subroutine

    subroutine drama_balancer_rebalance(balancer, piece, result, options, status)
        type(drama_balancer), intent(in) :: balancer
        type(drama_mesh), intent(in) :: piece
        type(drama_result), intent(out) :: result
        type(drama_options), intent(in), optional :: options
        integer, intent(out), optional :: status
        call report(c_balancer_rebalance(balancer%handle, piece%handle, handle_of(options), result%handle), status)
    end subroutine

    subroutine drama_balancer_resume(balancer, status)
        type(drama_balancer), intent(in) :: balancer
        integer, intent(out), optional :: status
        call report(c_balancer_resume(balancer%handle), status)
    end subroutine

    subroutine drama_balancer_save(balancer, folder, status)
        type(drama_balancer), intent(in) :: balancer
        character(len=*), intent(in) :: folder
        integer, intent(out), optional :: status
        call report(c_balancer_save(balancer%handle, c_text(folder)), status)
    end subroutine

    subroutine drama_balancer_restore(balancer, folder, steps, status)
        type(drama_balancer), intent(in) :: balancer
        character(len=*), intent(in) :: folder
        integer, intent(out) :: steps
        integer, intent(out), optional :: status
        integer(c_int64_t) :: answer
        answer = 0
        call report(c_balancer_restore(balancer%handle, c_text(folder), answer), status)
        steps = int(answer)
    end subroutine

    subroutine drama_balancer_calibrate(balancer, costs, status)
        type(drama_balancer), intent(in) :: balancer
        type(drama_costs), intent(out) :: costs
        integer, intent(out), optional :: status
        call report(c_balancer_calibrate(balancer%handle, costs%handle), status)
    end subroutine

end module
