#include "binding.h"

NB_MODULE(_native, m) {
    nb::set_leak_warnings(false);  // a daemon thread may still hold a table at exit
    gpumvq::bind_palette(m);
    gpumvq::bind_pixels(m);
    gpumvq::bind_codecs(m);
    gpumvq::bind_search(m);
}
