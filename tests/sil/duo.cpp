// A bundle of two modules that refuses every edit, which shows that it is loaded.

#include <backplane/sil.hpp>

BACKPLANE_BUNDLE("zones encoder")

BACKPLANE_SIL(backplane::sil::Module& module) {
    for (const char* path : {"/zones:net/zone", "/encoder:unit"}) {
        module.onEdit(path, {.validate = [](const auto&) {
                          throw backplane::sil::Error("the bundle is here");
                      }});
    }
}
