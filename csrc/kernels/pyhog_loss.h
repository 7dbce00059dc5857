/* The losses that fit's passes take. Private to the Python package. */
#ifndef PYHOG_LOSS_H
#define PYHOG_LOSS_H

/* The first two are those of pyhog_loss. */
typedef enum {
    PYHOG_LOSS_SQUARED,
    PYHOG_LOSS_LOGISTIC,
    PYHOG_LOSS_POISSON,
    PYHOG_LOSS_GAMMA,
    PYHOG_LOSS_TWEEDIE,
    PYHOG_LOSS_HUBER,
    PYHOG_LOSS_SQUARED_HINGE,
    PYHOG_LOSS_BINOMIAL,
    PYHOG_LOSS_QUANTILE,
    PYHOG_LOSS_HINGE
} pyhog_loss_kind;

typedef struct {
    pyhog_loss_kind kind;
    double parameter; /* Tweedie's power, Huber's delta, or the quantile */
    double width;     /* over which a kink is rounded off; 0 leaves it sharp */
} pyhog_any_loss;

#endif
