! The calls that take an array, for one type: ITEM declares it and ITEM_CODE is its number in drama.h.
! In an array of several dimensions the last counts the items, as in stress(6, elements).
use drama_c_calls
implicit none
private
public :: drama_mesh_set_block, drama_mesh_set, drama_mesh_get, drama_costs_set_machine, drama_migrate, &
          drama_result_get, drama_move, drama_move_into, drama_move_ragged, drama_halo_add, drama_halo_update, &
          drama_halo_start_add, drama_halo_start_update, drama_halo_get

interface drama_mesh_set_block
    module procedure mesh_set_block
end interface
interface drama_mesh_set
    module procedure mesh_set
end interface
interface drama_mesh_get
    module procedure mesh_get
end interface
interface drama_costs_set_machine
    module procedure costs_set_machine
end interface
interface drama_migrate
    module procedure migrate
end interface
interface drama_result_get
    module procedure result_get
end interface
interface drama_move
    module procedure move_1, move_2, move_3
end interface
interface drama_move_into
    module procedure move_into
end interface
interface drama_move_ragged
    module procedure move_ragged
end interface
interface drama_halo_add
    module procedure halo_add
end interface
interface drama_halo_update
    module procedure halo_update
end interface
interface drama_halo_start_add
    module procedure halo_start_add
end interface
interface drama_halo_start_update
    module procedure halo_start_update
end interface
interface drama_halo_get
    module procedure halo_get
end interface

contains

! The caller's argument is a target, so that the address lasts as long as its call.
type(drama_array) function array_of(values)
    ITEM, target :: values(..)
    array_of = drama_array(c_null_ptr, size(values, kind=c_int64_t), ITEM_CODE)
    if (array_of%count == 0) return
    if (is_contiguous(values)) then
        array_of%data = c_loc(values)
    else
        array_of%type = -1  ! refused by name
    end if
end function

integer(c_int) function width_of(values, width)
    ITEM, intent(in) :: values(..)
    integer, intent(in), optional :: width
    integer :: dimension
    width_of = int(product([(size(values, dimension), dimension=1, rank(values) - 1)]), c_int)
    if (present(width)) width_of = int(width, c_int)
end function

! A failure is left to the move that follows, which returns it on every rank.
integer(c_int64_t) function new_count(result, items)
    type(drama_result), intent(in) :: result
    character(len=*), intent(in) :: items
    if (c_result_count(result%handle, c_text(items), c_text("old_ranks"), new_count) /= 0) new_count = 0
end function

subroutine mesh_set_block(mesh, name, shape, nodes, status)
    type(drama_mesh), intent(in) :: mesh
    character(len=*), intent(in) :: name, shape
    ITEM, intent(in), contiguous, target :: nodes(:, :)
    integer, intent(out), optional :: status
    call report(c_mesh_set_block(mesh%handle, c_text(name), c_text(shape), width_of(nodes), array_of(nodes)), status)
end subroutine

subroutine mesh_set(mesh, items, field, values, status)
    type(drama_mesh), intent(in) :: mesh
    character(len=*), intent(in) :: items, field
    ITEM, intent(in), contiguous, target :: values(..)
    integer, intent(out), optional :: status
    call report(c_mesh_set(mesh%handle, c_text(items), c_text(field), array_of(values)), status)
end subroutine

subroutine mesh_get(mesh, items, field, values, status)
    type(drama_mesh), intent(in) :: mesh
    character(len=*), intent(in) :: items, field
    ITEM, intent(inout), contiguous, target :: values(..)
    integer, intent(out), optional :: status
    call report(c_mesh_get(mesh%handle, c_text(items), c_text(field), array_of(values)), status)
end subroutine

subroutine costs_set_machine(costs, name, values, status)
    type(drama_costs), intent(in) :: costs
    character(len=*), intent(in) :: name
    ITEM, intent(in), contiguous, target :: values(..)
    integer, intent(out), optional :: status
    call report(c_costs_set_machine(costs%handle, c_text(name), array_of(values)), status)
end subroutine

subroutine migrate(piece, destinations, result, status)
    type(drama_mesh), intent(in) :: piece
    ITEM, intent(in), contiguous, target :: destinations(:)
    type(drama_result), intent(out) :: result
    integer, intent(out), optional :: status
    call report(c_migrate(piece%handle, array_of(destinations), result%handle), status)
end subroutine

subroutine result_get(result, items, list, values, status)
    type(drama_result), intent(in) :: result
    character(len=*), intent(in) :: items, list
    ITEM, intent(inout), contiguous, target :: values(:)
    integer, intent(out), optional :: status
    call report(c_result_get(result%handle, c_text(items), c_text(list), array_of(values)), status)
end subroutine

! For arrays that are not allocatable. `to` may be longer than is needed.
subroutine move_into(result, items, from, to, status, width)
    type(drama_result), intent(in) :: result
    character(len=*), intent(in) :: items
    ITEM, intent(in), contiguous, target :: from(..)
    ITEM, intent(inout), contiguous, target :: to(..)
    integer, intent(out), optional :: status
    integer, intent(in), optional :: width
    call report(c_move(result%handle, c_text(items), width_of(from, width), array_of(from), array_of(to)), status)
end subroutine

! These three give the array its new length, or on failure leave it as it was.
subroutine move_1(result, items, values, status)
    type(drama_result), intent(in) :: result
    character(len=*), intent(in) :: items
    ITEM, intent(inout), allocatable :: values(:)
    integer, intent(out), optional :: status
    ITEM, allocatable :: moved(:)
    integer :: code
    if (.not. allocated(values)) allocate (values(0))
    allocate (moved(lbound(values, 1):lbound(values, 1) + new_count(result, items) - 1))
    call move_into(result, items, values, moved, code)
    if (code == 0) call move_alloc(moved, values)
    call report(int(code, c_int), status)
end subroutine

subroutine move_2(result, items, values, status)
    type(drama_result), intent(in) :: result
    character(len=*), intent(in) :: items
    ITEM, intent(inout), allocatable :: values(:, :)
    integer, intent(out), optional :: status
    ITEM, allocatable :: moved(:, :)
    integer :: code, low(2), high(2)
    if (.not. allocated(values)) allocate (values(0, 0))
    low = lbound(values)
    high = ubound(values)
    allocate (moved(low(1):high(1), low(2):low(2) + new_count(result, items) - 1))
    call move_into(result, items, values, moved, code)
    if (code == 0) call move_alloc(moved, values)
    call report(int(code, c_int), status)
end subroutine

subroutine move_3(result, items, values, status)
    type(drama_result), intent(in) :: result
    character(len=*), intent(in) :: items
    ITEM, intent(inout), allocatable :: values(:, :, :)
    integer, intent(out), optional :: status
    ITEM, allocatable :: moved(:, :, :)
    integer :: code, low(3), high(3)
    if (.not. allocated(values)) allocate (values(0, 0, 0))
    low = lbound(values)
    high = ubound(values)
    allocate (moved(low(1):high(1), low(2):high(2), low(3):low(3) + new_count(result, items) - 1))
    call move_into(result, items, values, moved, code)
    if (code == 0) call move_alloc(moved, values)
    call report(int(code, c_int), status)
end subroutine

subroutine move_ragged(result, items, counts, from, to, status)
    type(drama_result), intent(in) :: result
    character(len=*), intent(in) :: items
    integer, intent(in) :: counts(:)
    ITEM, intent(in), contiguous, target :: from(:)
    ITEM, intent(inout), contiguous, target :: to(:)
    integer, intent(out), optional :: status
    integer(c_int64_t), allocatable, target :: wide(:)
    type(drama_array) :: lengths
    allocate (wide(size(counts) + 1))  ! An empty array has no address.
    wide(:size(counts)) = counts
    lengths = drama_array(c_loc(wide), size(counts, kind=c_int64_t), 2)
    call report(c_move_ragged(result%handle, c_text(items), lengths, array_of(from), array_of(to)), status)
end subroutine

subroutine halo_add(halo, values, status, width)
    type(drama_halo), intent(in) :: halo
    ITEM, intent(inout), contiguous, target :: values(..)
    integer, intent(out), optional :: status
    integer, intent(in), optional :: width
    call report(c_halo_add(halo%handle, width_of(values, width), array_of(values)), status)
end subroutine

subroutine halo_update(halo, values, status, width)
    type(drama_halo), intent(in) :: halo
    ITEM, intent(inout), contiguous, target :: values(..)
    integer, intent(out), optional :: status
    integer, intent(in), optional :: width
    call report(c_halo_update(halo%handle, width_of(values, width), array_of(values)), status)
end subroutine

! These two write to the array later, so it cannot be a copy. Declare it `asynchronous, target`.
subroutine halo_start_add(halo, values, status, width)
    type(drama_halo), intent(in) :: halo
    ITEM, intent(inout), asynchronous, target :: values(..)
    integer, intent(out), optional :: status
    integer, intent(in), optional :: width
    call report(c_halo_start_add(halo%handle, width_of(values, width), array_of(values)), status)
end subroutine

subroutine halo_start_update(halo, values, status, width)
    type(drama_halo), intent(in) :: halo
    ITEM, intent(inout), asynchronous, target :: values(..)
    integer, intent(out), optional :: status
    integer, intent(in), optional :: width
    call report(c_halo_start_update(halo%handle, width_of(values, width), array_of(values)), status)
end subroutine

subroutine halo_get(halo, list, values, status)
    type(drama_halo), intent(in) :: halo
    character(len=*), intent(in) :: list
    ITEM, intent(inout), contiguous, target :: values(:)
    integer, intent(out), optional :: status
    call report(c_halo_get(halo%handle, c_text(list), array_of(values)), status)
end subroutine
