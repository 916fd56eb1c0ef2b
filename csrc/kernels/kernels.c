/* Compiled once for each instruction set, which the build names in MO_ISA. */
#include "kernels/bierman.h"
#include "kernels/echoes.h"
#include "kernels/factors.h"
#include "kernels/fold.h"
#include "kernels/passes.h"
#include "kernels/products.h"
#include "kernels/adaptation.h"
#include "kernels/shrinkage.h"
#include "kernels/spectra.h"
#include "kernels/track.h"

#define TABLE(isa) TABLE_(isa)
#define TABLE_(isa) mo_kernels_##isa
#define NAME(isa) NAME_(isa)
#define NAME_(isa) #isa

const mo_kernels TABLE(MO_ISA) = {
    .name = NAME(MO_ISA),
    .lanes = LANES,
    .product = product,
    .dots = dots,
    .dot = dot,
    .largest = largest,
    .combine = combine,
    .approach = approach,
    .replace = replace,
    .adapt = adapt,
    .ud_project = ud_project,
    .ud_absorb = ud_absorb,
    .echo = echo,
    .fold = fold,
    .track = track,
    .settle = settle,
    .narrow = narrow,
    .map_spectra = map_spectra,
    .vertices_of_products = vertices_of_products,
    .shrinkage = shrinkage,
    .leading_factors = leading_factors,
};
