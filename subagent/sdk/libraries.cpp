#include "subagent/sdk/libraries.hpp"

#include <dlfcn.h>

#include <algorithm>
#include <filesystem>

#include "base/log.hpp"
#include "base/text.hpp"
#include "subagent/sdk/python_entry.hpp"

namespace backplane::sil {
namespace {

namespace fs = std::filesystem;

std::optional<fs::path> search(const std::string& name, const std::vector<std::string>& folders) {
    for (const fs::path folder : folders) {
        if (auto file = folder / ("lib" + name + ".so"); exists(file)) return file;
    }
    return std::nullopt;
}

std::string ownFolder() {
    Dl_info self{};
    dladdr(reinterpret_cast<void*>(&ownFolder), &self);
    return fs::weakly_canonical(self.dli_fname).parent_path();
}

}  // namespace

Library Library::open(const std::string& spec, const std::vector<std::string>& runpath) {
    auto folders = runpath;
    folders.push_back(ownFolder() + "/sil");
    folders.push_back(ownFolder() + "/backplane/sil");
    const auto file = spec.find('/') != std::string::npos || spec.ends_with(".so")
                          ? fs::absolute(spec)
                          : search(spec, folders);
    if (!file)
        throw Error(fmt::format("lib{}.so was not found in {}; add its folder to --runpath", spec,
                                base::join(folders, ", ")));
    void* handle = dlopen(file->c_str(), RTLD_NOW | RTLD_LOCAL);
    if (handle == nullptr)
        throw Error(fmt::format("cannot load the library {}: {}", spec, dlerror()));
    const auto stem = file->stem().string();
    Library library{
        stem.starts_with("lib") ? stem.substr(3) : stem, nullptr, {}, {handle, dlclose}};
    void* init = dlsym(handle, "backplaneSilInit");
    if (init == nullptr)
        throw Error(fmt::format("{} is not a SIL library: it has no BACKPLANE_SIL function",
                                file->string()));
    library.init = reinterpret_cast<void (*)(Module&)>(init);
    if (void* bundle = dlsym(handle, "backplaneSilBundle")) {
        library.bundleModules = base::split(reinterpret_cast<const char* (*)()>(bundle)(), ' ');
    }
    return library;
}

Library Library::openPython(const std::string& spec, const std::vector<std::string>& runpath) {
    // Python's extension modules find the interpreter's symbols in the global scope.
    void* host =
        dlopen((ownFolder() + "/backplane/python-host.so").c_str(), RTLD_NOW | RTLD_GLOBAL);
    if (host == nullptr) {
        throw Error(
            fmt::format("--python needs the package backplane-python, or a build with "
                        "pybind11-dev and python3-dev: {}",
                        dlerror()));
    }
    const auto start = reinterpret_cast<StartPython>(dlsym(host, "backplaneStartPython"));
    Library library{spec, nullptr};
    start((ownFolder() + "/python3/dist-packages").c_str())(spec, runpath, library.init);
    return library;
}

YumaInit openYuma(const std::vector<std::string>& specs, const std::vector<std::string>& runpath) {
    // Not every library for Yuma names what it needs.
    void* host = dlopen((ownFolder() + "/backplane/yuma-host.so").c_str(), RTLD_NOW | RTLD_GLOBAL);
    if (host == nullptr) {
        throw Error(fmt::format(
            "--yuma needs the package backplane-yuma, or a build with libyuma-dev: {}", dlerror()));
    }
    YumaInit init;
    reinterpret_cast<OpenYuma>(dlsym(host, "backplaneOpenYuma"))(specs, runpath, init);
    return init;
}

void Libraries::add(Library library) {
    if (std::ranges::count(libraries_, library.name, &Library::name) != 0)
        throw Error(library.name + " is given twice");
    libraries_.push_back(std::move(library));
}

void Libraries::find(const std::string& name) {
    const auto file = search(name, runpath_);
    if (!file || std::ranges::count(libraries_, name, &Library::name) != 0) return;
    runLogged("loading " + name,
              [&] { libraries_.emplace_back(Library::open(*file, {})).isAutomatic = true; });
}

void Libraries::update(Host& host, const ycontrol::Strings& loadedAtRunTime) {
    const auto schema = host.schema();
    auto wanted = loadedAtRunTime;
    if (std::ranges::all_of(libraries_, &Library::isAutomatic)) {
        for (const auto& choice : schema->sources().implemented) wanted.push_back(choice.name);
    }
    std::erase_if(libraries_, [&](const Library& library) {
        if (!library.isAutomatic || std::ranges::count(wanted, library.name) != 0) return false;
        host.remove(library.name);
        // Its code must outlive the callbacks that it has posted.
        host.loop.post([code = library.code] {});
        log::info("unloaded {}", library.name);
        return true;
    });
    for (const auto& name : wanted) find(name);
    const auto isLoaded = [&](const std::string& name) {
        const auto* module = schema->module(name.substr(0, name.find('@')));
        return module != nullptr && module->implemented;
    };
    for (auto& library : libraries_) {
        if (library.isStarted || !std::ranges::all_of(library.bundleModules, isLoaded)) continue;
        const auto start = [&] {
            host.add(library.name, library.init);
            library.isStarted = true;
        };
        library.isAutomatic ? runLogged("starting " + library.name, start) : start();
    }
}

std::vector<ycontrol::BundleLoadEvent> Libraries::bundles() const {
    std::vector<ycontrol::BundleLoadEvent> found;
    for (const auto& library : libraries_) {
        if (!library.bundleModules.empty())
            found.push_back({{library.name}, library.bundleModules});
    }
    return found;
}

}  // namespace backplane::sil
