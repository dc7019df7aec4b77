! Each member of a COMMON block is an array with a shape of its own, unless it shares its cells with another.
! RUN: %outcome %s | FileCheck %s
! RUN: %compare %s --transformed

! CHECK-DAG: members_: regions [3] ran{{$}}
subroutine members(n)
  integer :: n, i, j, k
  real(8) :: odd(7), cell(5, 21, 21, 21), a(21, 21, 21), b(0:22, 21, 21)
  common /fields/ odd, cell, a, b
  do i = 1, n
    do j = 1, n
      do k = 1, n
        a(i, j, k) = 0.5d0 * a(i, j, k) + (b(i - 1, j, k) - b(i + 1, j, k)) * cell(2, i, j, k)
      end do
    end do
  end do
end subroutine

subroutine shared(n)
  integer :: n, i, j
  real(8) :: whole(461), a(21, 21), b(21, 21)
  common /other/ whole
  equivalence (whole(1), a(1, 1)), (whole(21), b(1, 1))
  whole = [(mod(i * 37, 101) / 64d0, i = 1, size(whole))]
  do i = 1, n
    do j = 1, n
      b(i, j) = a(i, j) * 0.5d0 + b(i, j)
    end do
  end do
  print '(z16)', whole
end subroutine

program main
  integer, volatile :: n = 21
  real(8) :: odd(7), cell(5, 21, 21, 21), a(21, 21, 21), b(0:22, 21, 21)
  common /fields/ odd, cell, a, b
  call random_init(.true., .true.)
  call random_number(cell)
  call random_number(a)
  call random_number(b)
  !dir$ noinline
  call members(n + 0)
  !dir$ noinline
  call shared(n + 0)
  print '(z16)', a
end program
