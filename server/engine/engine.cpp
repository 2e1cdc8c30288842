#include "server/engine/engine.hpp"

#include "server/datastore/boot.hpp"

namespace backplane::server {

Core::Core(const Options& given, Store& opened, TreePtr running)
    : options(given),
      store(opened),
      catalog(Catalog::open(store)),
      datastore(std::move(running)),
      access(options, datastore),
      audit(!options.auditLog.empty() ? options.auditLog : (store.folder() / "audit.log").string()),
      bus(loop, options),
      events(loop, options, datastore, access),
      skippedLeafrefs(storedSkippedLeafrefs(store, schema())) {}

}  // namespace backplane::server
