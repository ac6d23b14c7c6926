! The SIR model at t = 50 and 100, through iso_c_binding.
program solve
  use, intrinsic :: iso_c_binding
  implicit none

  interface
    function sir_solve_size() bind(c)
      import
      integer(c_size_t) :: sir_solve_size
    end function

    function sir_solve_init(memory, bytes) bind(c)
      import
      type(c_ptr), value :: memory
      integer(c_size_t), value :: bytes
      type(c_ptr) :: sir_solve_init
    end function

    function sir_solve(work, options, params, batch, t, times, y, reports) bind(c)
      import
      type(c_ptr), value :: work, options, params, batch, reports
      real(c_double), intent(in) :: t(*)
      integer(c_size_t), value :: times
      real(c_double), intent(out) :: y(*)
      integer(c_int) :: sir_solve
    end function
  end interface

  integer, parameter :: states = 3, infected = 2
  real(c_double) :: t(2) = [50, 100]
  real(c_double) :: y(size(t), states)  ! C's y[state][time]
  integer(c_int8_t), allocatable, target :: memory(:)
  type(c_ptr) :: work

  allocate (memory(sir_solve_size()))
  work = sir_solve_init(c_loc(memory), sir_solve_size())
  if (sir_solve(work, c_null_ptr, c_null_ptr, c_null_ptr, t, size(t, kind=c_size_t), y, c_null_ptr) /= 0) then
    error stop "the solve failed"
  end if
  print "(es23.15)", y(:, infected)
end program
