cdef extern from "kernels.h" nogil:
    ctypedef struct Influence:
        double location, scatter, centre, bound

    void shifted_exp(const double *x, const double *shift, double *out, Py_ssize_t n)
    void raise_to(const double *x, double *peak, Py_ssize_t n)
    int flag_beyond(const double *x, double limit, int *flags, Py_ssize_t n)
    void log_in_place(double *x, Py_ssize_t n)
    double dot "robhmm_dot" (const double *x, const double *y, Py_ssize_t n)
    void apply_matrix(
        const double *matrix, const double *vector, double *out, Py_ssize_t d, int lower
    )
    void whiten_rows(
        const double *whitener, const double *rows, Py_ssize_t stride, Py_ssize_t d, Py_ssize_t n,
        double *z, double *sums, double *largest,
    )
    void weighted_squares(
        const double *weights, const double *rows, Py_ssize_t stride, Py_ssize_t d, Py_ssize_t n,
        double *work, double *out,
    )
    double bounded_weight(Influence psi, double tail, double k, double q)
    void bound_weights(
        Influence psi, double tail, double k, const double *distances, const double *weights,
        double *out, Py_ssize_t n,
    )
    void split_weights(
        const double *weights, const double *state, const double *outlier, const double *trust,
        double *kept, double *lost, Py_ssize_t n,
    )
