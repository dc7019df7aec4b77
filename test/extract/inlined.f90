! The dummy arguments of one call lie apart, but that says nothing of those of two calls that were inlined.
! flang 22 itself gets this wrong at -O2 for some processors, so the right output is recorded.
! RUN: %outcome %s | FileCheck %s
! RUN: %compare %s --transformed

module kernels
  implicit none
contains
  subroutine fetch(from, to)
    real(8), intent(in) :: from
    real(8), intent(out) :: to
    to = from
  end subroutine

  ! CHECK-DAG: Pflips: regions [2] ran
  subroutine flips(n, a, b)
    integer, value :: n
    real(8), target :: a(n, *), b(n, *)
    real(8) :: cell
    integer :: i, j
    do i = 1, n
      do j = 1, n
        call fetch(a(n + 1 - i, n + 1 - j), cell)
        call fetch(cell + 1, b(i, j))
      end do
    end do
  end subroutine
end module

program inlined
  use kernels
  implicit none
  integer, parameter :: n = 37
  real(8), target :: x(n * n, 2)
  integer :: i, other
  do other = 1, 2
    x = reshape([(mod(i * 7919, 1009), i = 1, size(x))], shape(x))
    !dir$ noinline
    call flips(n, x(:, 1), x(:, other))
    print *, sum(x(:, other) * [(i, i = 1, n * n)])
  end do
end program
