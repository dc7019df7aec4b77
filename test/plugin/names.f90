! Remarks spell procedures and module variables as the source does.
! RUN: mkdir -p %t && %flang -O2 -c %s -o %t.o -module-dir %t -Rpass-missed=doall 2>&1 \
! RUN:   | FileCheck %s --implicit-check-not=_Q

module grid
  real :: cells(999)
  interface
    module subroutine show(i)
      integer, value :: i
    end subroutine
  end interface
contains
  subroutine recurs(n)
    ! CHECK-DAG: remark: {{.*}}`cells`
    do i = 2, n
      cells(i) = 1 / cells(i - 1)
    end do
  end subroutine

  subroutine calls(n)
    ! CHECK-DAG: remark: {{.*}}it calls show,
    do i = 1, n
      call show(i)
    end do
  end subroutine
end module
