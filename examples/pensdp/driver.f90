! The problem of driver.c. Indices start at 0 here too.
!
!     gfortran driver.f90 $(pensdpy pensdp-build lib) -o driver && ./driver
program driver
    implicit none
    external :: pensdpf

    double precision :: fobj(3) = [0d0, 0d0, 1d0]

    integer :: bi_dim(4) = 1, bi_idx(4) = [0, 0, 1, 1]
    double precision :: bi_val(4) = [-1d0, 1d0, -1d0, 1d0], ci(4) = [0.5d0, 2d0, 3d0, 7d0]

    integer :: msizes(1) = 3, ai_dim(1) = 4, ai_idx(4) = [0, 1, 2, 3], ai_nzs(4) = [4, 4, 5, 3]
    integer :: ai_row(16) = [0, 0, 0, 1, 0, 0, 1, 2, 0, 0, 0, 1, 1, 0, 1, 2]
    integer :: ai_col(16) = [0, 1, 2, 1, 0, 1, 2, 2, 0, 1, 2, 1, 2, 0, 1, 2]
    double precision :: ai_val(16) = [-10d0, -0.5d0, -2d0, 4.5d0, 9d0, 0.5d0, -3d0, -1d0, &
                                      -1.8d0, -0.1d0, -0.4d0, 1.2d0, -1d0, -1d0, -1d0, -1d0]

    integer :: ioptions(15) = [1, 50, 100, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1]
    double precision :: foptions(12) = [1d0, 0.7d0, 0.1d0, 1d-7, 1d-6, 1d-14, 1d-2, 1d0, 0d0, 1d0, 1d-7, 5d-2]

    double precision :: fx = 0, x(3) = 0, uoutput(4 + 6), fresults(5)
    integer :: iresults(4), inform

    call pensdpf(3, 4, 1, msizes, fx, x, 0, uoutput, fobj, ci, bi_dim, bi_idx, bi_val, ai_dim, ai_idx, ai_nzs, &
                 ai_val, ai_col, ai_row, ioptions, foptions, iresults, fresults, inform)

    print '(a, i2 / a, f13.9 / a, 3f13.9)', 'code', inform, 'objective', fx, 'x', x
    if (inform /= 0) stop 1
end program driver
