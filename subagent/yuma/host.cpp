// Opens libraries for Yuma's C interface, and registers what they need with the SDK.

#include <dlfcn.h>

#include <algorithm>
#include <filesystem>

#include "subagent/yuma/edits.hpp"
#include "subagent/yuma/modules.hpp"
#include "subagent/yuma/requests.hpp"

namespace backplane::yuma {
namespace {

namespace fs = std::filesystem;

struct Library {
    std::string name;
    agt_sil_init_fn_t init;
    agt_sil_init2_fn_t init2;
    agt_sil_cleanup_fn_t cleanup;
};

fs::path locate(const std::string& spec, std::vector<std::string> folders) {
    if (spec.find('/') != std::string::npos || spec.ends_with(".so")) return fs::absolute(spec);
    Dl_info ncx{};
    dladdr(reinterpret_cast<void*>(&ncx_init), &ncx);
    folders.push_back(fs::path(ncx.dli_fname).parent_path() / "yuma");
    folders.emplace_back("/usr/lib/yuma");
    std::string tried;
    for (const auto& folder : folders) {
        if (auto file = fs::path(folder) / ("lib" + spec + ".so"); exists(file)) return file;
        tried += (tried.empty() ? "" : ", ") + folder;
    }
    throw sil::Error("lib" + spec + ".so was not found in " + tried +
                     "; add its folder to --runpath");
}

Library open(const fs::path& file) {
    auto name = file.filename().string();
    name = name.substr(0, name.rfind(".so")).substr(name.starts_with("lib") ? 3 : 0);
    // It is never closed, since libyumancx keeps pointers into it.
    void* handle = dlopen(file.c_str(), RTLD_NOW);
    if (handle == nullptr) {
        const std::string reason = dlerror();
        const auto lacking = reason.find("undefined symbol: agt");
        throw sil::Error(lacking == std::string::npos
                             ? "cannot load the library " + name + ": " + reason
                             : file.string() + " needs " +
                                   reason.substr(reason.find("agt", lacking)) +
                                   ", which Backplane does not offer");
    }
    const auto function = [&](const char* suffix) {
        auto symbol = "y_" + name + suffix;
        std::ranges::replace_if(
            symbol, [](char c) { return c == '-' || c == '.'; }, '_');
        void* found = dlsym(handle, symbol.c_str());
        if (found != nullptr) return found;
        throw sil::Error(file.string() + " is not a library for Yuma: it has no " + symbol);
    };
    return {name, reinterpret_cast<agt_sil_init_fn_t>(function("_init")),
            reinterpret_cast<agt_sil_init2_fn_t>(function("_init2")),
            reinterpret_cast<agt_sil_cleanup_fn_t>(function("_cleanup"))};
}

class Host {
public:
    explicit Host(std::vector<Library> libraries) : libraries_(std::move(libraries)) {}

    void start(sil::Module& module, const model::ModuleSet& files,
               const sil::YumaSettings& settings) {
        world().module = &module;
        module.onCleanup([this] { stop(); });
        running_.tops = loadModules(files, settings, [&] {
            for (; started_ < libraries_.size(); ++started_) {
                const auto& library = libraries_[started_];
                runNamed(library.name + "'s init",
                         [&] { return library.init(chars(library.name), nullptr); });
            }
        });
        world().isRegistering = false;
        for (auto& callback : world().edits) bind(callback);
        for (const auto& top : module.schema("/").children) {
            if (running_.tops.contains(top)) survey(module, "/" + top, true);
        }
        using All = const std::vector<sil::Edit>&;
        module.onChange(
            configured_,
            {[this](All edits) { edits_.validate(edits); }, [this](All) { edits_.apply(); },
             [this](All) { edits_.commit(); }, [this](All) { edits_.rollback(); }});
        for (const auto& path : reads_.paths)
            module.onGet(path, [this](const sil::Get& get) { reads_.answer(get); });
        for (const auto& [name, phases] : world().rpcs)
            module.onRpc("/" + name, handlersOfRpc(name));
        module.onReady([this] { becomeReady(); });
    }

private:
    static void runNamed(const std::string& what, const std::function<status_t()>& step) {
        try {
            run(step);
        } catch (const sil::Error& error) {
            throw sil::Error(what + " returned: " + error.what());
        }
    }

    void bind(World::EditCallback& callback) {
        auto* object = callback.object = World::resolve(callback.path);
        if (object == nullptr)
            throw sil::Error("no module that is loaded has " + callback.path +
                             ", which has a callback");
        const auto top = topOf(object);
        // This throws if the server lacks the module.
        std::ignore = world().module->schema("/" + top);
        running_.tops.insert(top);
    }

    /// Each container and list gets edits of its own, and each configured list its own reads, so
    /// that the cost follows what is asked. Returns true if there is state at or below the node.
    bool survey(sil::Module& module, const std::string& path, bool isTop) {
        const auto node = module.schema(path);
        if (node.kind == "rpc" || node.kind == "action" || node.kind == "notification")
            return false;
        bool holdsState = !node.config;
        if (node.config && (isTop || node.kind == "container" || node.kind == "list"))
            configured_.push_back(node.path);
        for (const auto& child : node.config ? node.children : std::vector<std::string>())
            holdsState |= survey(module, node.path + "/" + child, false);
        if (isTop || (holdsState && node.config && node.kind == "list"))
            reads_.paths.insert(node.path);
        return holdsState;
    }

    void becomeReady() {
        for (const auto& library : libraries_) {
            try {
                runNamed(library.name + "'s init2", library.init2);
            } catch (const sil::Error& error) {
                world().module->log(sil::LogLevel::Error, error.what());
            }
        }
        running_.keepHolders(*world().running);
        world().isReady = true;
        Edits::completeCommit();
    }

    void stop() {
        while (started_ != 0) libraries_[--started_].cleanup();
        world().timers.clear();
        std::fflush(stdout);
    }

    std::vector<Library> libraries_;
    std::size_t started_ = 0;
    std::vector<std::string> configured_;
    Running running_;
    Edits edits_{running_};
    Reads reads_{running_};
};

}  // namespace

extern "C" BACKPLANE_API void backplaneOpenYuma(const std::vector<std::string>& specs,
                                                const std::vector<std::string>& runpath,
                                                sil::YumaInit& init) {
    std::vector<Library> libraries;
    libraries.reserve(specs.size());
    for (const auto& spec : specs) libraries.push_back(open(locate(spec, runpath)));
    init = std::bind_front(&Host::start, std::make_shared<Host>(std::move(libraries)));
}

}  // namespace backplane::yuma
