// Any frame is refused with an Error, or decodes to a message that survives encoding again.

#include <cstdlib>

#include "ycontrol/wire/messages.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace backplane;
    // Most mutations should land inside a message, so the envelope is supplied unless asked for.
    std::string frame(reinterpret_cast<const char*>(data), size);
    if (!frame.starts_with("<y")) {
        frame =
            R"(<ycontrol xmlns="http://yumaworks.com/ns/yumaworks-ycontrol"><message-id>1</message-id>)"
            "<message-type>subsys-request</message-type><subsys-id>a</"
            "subsys-id><service-id>sil-sa</service-id><payload><sil-sa>" +
            frame + "</sil-sa></payload></ycontrol>";
    }
    ycontrol::Message message;
    try {
        decode(frame, message);
    } catch (const base::Error&) {
        return 0;
    }
    const auto written = encode(message);
    ycontrol::Message again;
    decode(written, again);
    if (encode(again) != written) std::abort();
    return 0;
}
