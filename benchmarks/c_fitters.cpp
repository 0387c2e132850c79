// The three models of many.py, fitted by Ceres's TinySolver and by MINPACK with their defaults.
#include <ceres/tiny_solver.h>
#include <cminpack.h>

#include <algorithm>
#include <cmath>
#include <vector>

struct Peak {
    static constexpr int points = 100, n = 4;
    static double at(double t, const double* p, double* slopes) {
        const double u = (t - p[1]) / p[2], shape = 1 / (1 + u * u);
        slopes[0] = shape;
        slopes[1] = 2 * p[0] * shape * shape * u / p[2];
        slopes[2] = slopes[1] * u;
        slopes[3] = 1;
        return p[0] * shape + p[3];
    }
};

struct Decay {
    static constexpr int points = 16, n = 3;
    static double at(double t, const double* p, double* slopes) {
        const double left = std::exp(-t / p[1]);
        slopes[0] = left;
        slopes[1] = p[0] * left * t / (p[1] * p[1]);
        slopes[2] = 1;
        return p[0] * left + p[2];
    }
};

struct Response {
    static constexpr int points = 24, n = 4;
    static double at(double t, const double* p, double* slopes) {
        const double share = 1 / (1 + std::exp(p[3] * (p[2] - t)));
        const double bend = p[1] * share * (1 - share);
        slopes[0] = 1;
        slopes[1] = share;
        slopes[2] = -bend * p[3];
        slopes[3] = bend * (t - p[2]);
        return p[0] + p[1] * share;
    }
};

template <class Model>
struct Misfit {
    using Scalar = double;
    enum { NUM_RESIDUALS = Model::points, NUM_PARAMETERS = Model::n };
    const double* times;
    const double* data;

    // The compiler leaves the slopes out of this loop.
    void values(const double* p, double* residuals) const {
        double unused[Model::n];
        for (int i = 0; i < Model::points; ++i) residuals[i] = Model::at(times[i], p, unused) - data[i];
    }

    bool operator()(const double* p, double* residuals, double* columns) const {
        if (columns == nullptr) return values(p, residuals), true;
        for (int i = 0; i < Model::points; ++i) {
            double slopes[Model::n];
            residuals[i] = Model::at(times[i], p, slopes) - data[i];
            for (int j = 0; j < Model::n; ++j) columns[j * Model::points + i] = slopes[j];
        }
        return true;
    }

    static int for_minpack(void* self, int, int, const double* p, double* residuals, int) {
        static_cast<Misfit*>(self)->values(p, residuals);
        return 0;
    }
};

template <class Model>
void fit_all(bool by_differences, int count, const double* times, const double* data, double* x) {
    constexpr int m = Model::points, n = Model::n;
    ceres::TinySolver<Misfit<Model>> tiny;
    std::vector<double> residuals(m), work(m * n + 5 * n + m);
    std::vector<int> order(n);
    for (; count > 0; --count, data += m, x += n) {
        Misfit<Model> misfit{times, data};
        if (by_differences) {
            lmdif1(misfit.for_minpack, &misfit, m, n, x, residuals.data(), std::sqrt(dpmpar(1)),
                   order.data(), work.data(), work.size());
        } else {
            Eigen::Matrix<double, n, 1> point(x);
            tiny.Solve(misfit, &point);
            std::copy_n(point.data(), n, x);
        }
    }
}

extern "C" void fit(int model, int by_differences, int count, const double* times, const double* data, double* x) {
    constexpr decltype(fit_all<Peak>)* loops[] = {fit_all<Peak>, fit_all<Decay>, fit_all<Response>};
    loops[model](by_differences, count, times, data, x);
}
