# As they stand, these serve the demo's spacecraft. The broker is a NATS cluster of your own:
#
#     kubectl create secret generic ckstream-broker --from-literal=token=...
apiVersion: v1
kind: ConfigMap
metadata:
  name: ckstream
data:
  ckstream.toml: |
    [service]
    state_dir = "/data/state"
    http = "0.0.0.0:9464"

    [broker]
    url = "nats://nats:4222"
    replicas = 3

    [kernels]
    load = ["/data/kernels/*.t*", "/data/predicts/*.tm", "/data/kernels/ck/*.bc"]

    [channels.bus]
    frame = "DEMO_BUS"
    backfill = true

    [channels.bus.archive]
    directory = "/data/archive"
  plan.toml: |
    [kernels]
    load = ["/data/kernels/*.t*", "/data/kernels/*.bsp"]

    [predict]
    instrument = -999000
    directory = "/data/predicts"

    [[predict.timeline]]
    start = "2020-01-02T00:00:00"
    mode = "point"
    primary = { axis = "+Z", toward = "EARTH" }
    secondary = { axis = "+X", toward = "velocity" }
---
# Kernels, predicts and the archive. Its file system must support flock, as NFS 4 does.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: ckstream-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 20Gi }
