#include <filesystem>
#include <iostream>

#include "base/descriptor.hpp"
#include "cli/input/command.hpp"
#include "ycontrol/wire/keys.hpp"

namespace backplane::cli {

void makeKeys(Server& /*server*/, const Invocation& given) {
    const auto& name = given.words[0];
    for (const auto& file : {name + ".key", name + ".pub"}) {
        if (std::filesystem::exists(file))
            throw Failure(Refused, file + " exists already; remove it first to make a new key");
    }
    const auto keys = ycontrol::KeyPair::generate();
    base::writeFile(name + ".key", keys.secretKey + "\n");
    base::writeFile(name + ".pub", keys.publicKey + "\n", 0644);
    std::cout << "Wrote " << name << ".key, which stays secret, and " << name << ".pub"
              << std::endl;
}

}  // namespace backplane::cli
