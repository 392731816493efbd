apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [claim.yaml]
# A new volume belongs to root, and fsGroup opens it to the group of the image's user.
# Without OnRootMismatch, every pod would go through all its files before it started.
patches:
  - target: {kind: Job, name: lakeshore-(run|worker)}
    patch: |
      - {op: add, path: /spec/template/spec/securityContext/fsGroup, value: 57439}
      - {op: add, path: /spec/template/spec/securityContext/fsGroupChangePolicy, value: OnRootMismatch}
      - {op: add, path: /spec/template/spec/volumes/-, value: {name: data, persistentVolumeClaim: {claimName: lakeshore-data}}}
      - {op: add, path: /spec/template/spec/containers/0/volumeMounts/-, value: {name: data, mountPath: /data}}
  - target: {kind: DaskJob}
    patch: |
      - {op: add, path: /spec/job/spec/securityContext/fsGroup, value: 57439}
      - {op: add, path: /spec/job/spec/securityContext/fsGroupChangePolicy, value: OnRootMismatch}
      - {op: add, path: /spec/job/spec/volumes/-, value: {name: data, persistentVolumeClaim: {claimName: lakeshore-data}}}
      - {op: add, path: /spec/job/spec/containers/0/volumeMounts/-, value: {name: data, mountPath: /data}}
      - {op: add, path: /spec/cluster/spec/worker/spec/securityContext/fsGroup, value: 57439}
      - {op: add, path: /spec/cluster/spec/worker/spec/securityContext/fsGroupChangePolicy, value: OnRootMismatch}
      - {op: add, path: /spec/cluster/spec/worker/spec/volumes/-, value: {name: data, persistentVolumeClaim: {claimName: lakeshore-data}}}
      - {op: add, path: /spec/cluster/spec/worker/spec/containers/0/volumeMounts/-, value: {name: data, mountPath: /data}}
