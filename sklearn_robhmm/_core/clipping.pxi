# The paper's hard clipping of the square root of the likelihood ratio.


@cython.final
cdef class Clipping:
    """Per state, the centre m, height b and consistency factor c of c (m + H_b(sqrt(ratio) - m))^2.

    Expectations are under the reference. They use standard normal `nodes`, placed once under the
    reference and once under the state: the reference alone never reaches the tails that hold
    most of a wide state's ratio.
    """

    cdef Model model
    cdef const double[:, ::1] nodes
    cdef const double[::1] node_weights
    cdef double[::1] centres, heights, factors, roots, masses, point

    def __init__(self, Model model, nodes, node_weights):
        self.model, self.nodes, self.node_weights = model, nodes, node_weights
        self.centres, self.heights, self.factors = empty(model.n), empty(model.n), empty(model.n)
        self.roots, self.masses = empty(2 * len(nodes)), empty(2 * len(nodes))
        self.point = empty(model.d)
        with nogil:
            self.calibrate()

    cdef void calibrate(self) noexcept nogil:
        cdef Py_ssize_t i, reference = self.model.n + 1
        cdef double slope
        for i in range(self.model.n):
            self.place_nodes(reference, i, 0)
            self.place_nodes(i, reference, self.nodes.shape[0])
            self.centres[i] = self.normalise()
            self.heights[i] = self.solve_height(self.centres[i])
            self.factors[i] = 1.0 / self.clipped_mean(self.centres[i], self.heights[i], &slope)

    cdef void place_nodes(self, Py_ssize_t law, Py_ssize_t other, Py_ssize_t first) noexcept nogil:
        cdef Py_ssize_t k, a, b, d = self.model.d
        cdef double z, log_ratio, root
        for k in range(self.nodes.shape[0]):
            log_ratio = self.model.log_norms[law] - self.model.log_norms[other]
            for a in range(d):
                z = self.model.means[law, a] - self.model.means[other, a]
                for b in range(a + 1):
                    z += self.model.roots[law, a, b] * self.nodes[k, b]
                self.point[a] = z
                z = 0.0
                for b in range(a + 1):
                    z += self.model.whiteners[other, a, b] * self.point[b]
                log_ratio += 0.5 * (z * z - self.nodes[k, a] * self.nodes[k, a])
            log_ratio = log_ratio if fabs(log_ratio) < 300.0 else copysign(300.0, log_ratio)
            root = exp(0.5 * log_ratio if law < other else -0.5 * log_ratio)
            self.roots[first + k] = root
            self.masses[first + k] = self.node_weights[k] / (1.0 + root * root)

    cdef double normalise(self) noexcept nogil:
        """Make the masses sum to 1 and the ratio's mean 1, as they should; return the centre."""
        cdef Py_ssize_t k
        cdef double total = 0.0, square = 0.0, centre = 0.0
        for k in range(self.roots.shape[0]):
            total += self.masses[k]
            square += self.masses[k] * self.roots[k] * self.roots[k]
        square = sqrt(total / square)
        for k in range(self.roots.shape[0]):
            self.masses[k] /= total
            self.roots[k] *= square
            centre += self.masses[k] * self.roots[k]
        return centre

    cdef double clipped_mean(self, double centre, double height, double *slope) noexcept nogil:
        """The mean of the clipped ratio, and half its derivative in the height."""
        cdef Py_ssize_t k
        cdef double root, mean = 0.0, above = 0.0, below = 0.0
        cdef double low = centre - height, high = centre + height
        for k in range(self.roots.shape[0]):
            root = self.roots[k]
            if root >= high:
                root, above = high, above + self.masses[k]
            elif root <= low:
                root, below = low, below + self.masses[k]
            mean += self.masses[k] * root * root
        slope[0] = high * above - low * below
        return mean

    cdef bint falling(self, double centre, double height) noexcept nogil:
        cdef double slope, mean = self.clipped_mean(centre, height, &slope)
        return mean > self.model.clip_level and slope >= 0.0

    cdef double solve_height(self, double centre) noexcept nogil:
        """Lower the height from infinity until the mean reaches alpha or stops falling."""
        cdef Py_ssize_t k
        cdef double middle, low, high = 1e-3 * centre
        for k in range(self.roots.shape[0]):
            high = max(high, (self.roots[k] - centre) * (1.0 + 1e-9))
        if not self.falling(centre, high):
            # A narrow state: clipping starts from below, which only raises the mean.
            return max(high, centre)
        # Below the centre both sides clip and the mean is not monotone, so step down.
        low = min(high, centre)
        while low > 1e-3 * centre and self.falling(centre, low):
            high, low = low, 0.9 * low
        while high > low * (1.0 + 1e-7):
            middle = sqrt(low) * sqrt(high)
            if self.falling(centre, middle):
                high = middle
            else:
                low = middle
        return high

    cdef void clip(
        self, double[:, ::1] logs, int[::1] kinds, double[:, ::1] out, Py_ssize_t size
    ) noexcept nogil:
        """Write the clipped ratios, each row scaled so that its largest is 1."""
        cdef Py_ssize_t i, t, n = self.model.n
        cdef double log_root, low, peak
        for t in range(size):
            peak = -INFINITY
            for i in range(n):
                log_root = 0.5 * (logs[i, t] - logs[n + 1, t])
                log_root = min(log_root, log(self.centres[i] + self.heights[i]))
                low = self.centres[i] - self.heights[i]
                if low > 0.0:
                    log_root = max(log_root, log(low))
                out[i, t] = 0.0 if kinds[t] == EMPTY else 2.0 * log_root + log(self.factors[i])
                peak = max(peak, out[i, t])
            for i in range(n):
                out[i, t] = exp(max(out[i, t] - peak, -200.0))
