// The toaster of toaster.yang: two RPCs, a timer, state and a notification.

#include <backplane/sil.hpp>

using namespace backplane;

namespace {

constexpr std::chrono::milliseconds timePerLevel(200);

struct Toaster {
    sil::Module& module;
    bool isEnabled = false;
    std::optional<sil::Handle> toasting{};

    void finish(const char* status) {
        if (!toasting) return;
        toasting.reset();
        module.notify("/toaster:toastDone", {{"toastStatus", status}});
    }
};

}  // namespace

BACKPLANE_SIL(sil::Module& module) {
    const auto toaster = std::make_shared<Toaster>(Toaster{module});
    module.onEdit("/toaster:toaster", {.commit = [=](const sil::Edit& edit) {
                      toaster->isEnabled = !edit.deleted();
                      if (edit.deleted()) toaster->finish("error");
                  }});
    module.onGet("/toaster:toaster", [=](const sil::Get& get) {
        if (!toaster->isEnabled) return;
        get.add({{"toasterManufacturer", "Backplane"},
                 {"toasterModelNumber", "1"},
                 {"toasterStatus", toaster->toasting ? "down" : "up"}});
    });
    module.onRpc("/toaster:make-toast",
                 {
                     .validate =
                         [=](const sil::Call&) {
                             if (!toaster->isEnabled)
                                 throw sil::ResourceDenied("create /toaster first");
                             if (toaster->toasting) throw sil::InUse("the toaster is busy");
                         },
                     .invoke =
                         [=](const sil::Call& call) {
                             const auto level = call.input().get<int>("toasterDoneness");
                             toaster->toasting = toaster->module.after(
                                 level * timePerLevel,
                                 [self = toaster.get()] { self->finish("done"); });
                         },
                 });
    module.onRpc("/toaster:cancel-toast",
                 {.invoke = [=](const sil::Call&) { toaster->finish("cancelled"); }});
}
